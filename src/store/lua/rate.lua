-- Lets a task start if fewer than `most` have within the last `period`. KEYS[1] lists the latest starts, newest first.
-- ARGV: most, period.
-- Reply: 0 if it may start, else the milliseconds to wait.
--#include common

local most, period = tonumber(take()), tonumber(take())
local wait = (tonumber(call("LINDEX", KEYS[1], most - 1) or "") or -math.huge) + period - now
if wait > 0 then return math.min(wait, period) end
runEvenIfFull()
call("LPUSH", KEYS[1], digits(now))
call("LTRIM", KEYS[1], 0, most - 1)
call("PEXPIRE", KEYS[1], period)
return 0
