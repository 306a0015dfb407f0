-- Registers schedules.
-- Reply: now, then the answer for each schedule (see ../include/register-one.lua).
--#include ../include/register-one.lua

local codes = column("code", args.schedules)
schedules.load(codes)
pasts.load(codes)
local reply = { now }
for index, schedule in ipairs(args.schedules) do reply[index + 1] = register(schedule) end
finishRegistering()
return reply
