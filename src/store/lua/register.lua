-- Registers schedules.
-- ARGV: retention, then the arguments of each (see include/register-one.lua).
-- Reply: now, then the answer for each.
--#include register-one

local reply = { now }
while position < #ARGV do reply[#reply + 1] = registerNext() end
wakeLeader()
return reply
