-- Lets a task start if fewer than `max` have started within the last `per` milliseconds.
-- The list `starts` holds the instants of the latest starts, newest first.
-- Reply: 0 if it may start, else the milliseconds to wait.
--#include ../redis/include/common.lua

local starts, most, period = args.starts, args.max, args.per
local wait = (tonumber(call("LINDEX", starts, most - 1) or "") or -math.huge) + period - now
if wait > 0 then return math.min(wait, period) end
runEvenIfFull()
call("LPUSH", starts, digits(now))
call("LTRIM", starts, 0, most - 1)
call("PEXPIRE", starts, period)
return 0
