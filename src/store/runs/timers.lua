-- Reads the steps whose wait or deadline is over, earliest first, and the codes whose cancel its caller has abandoned.
-- Reply: now, the instant of the first timer left out (nil if none), {task id, instant, ...}, {code, ...}.
--#include ../include/shard.lua

local timers = call("ZRANGEBYSCORE", K.timers, "-inf", digits(now), "WITHSCORES", "LIMIT", 0, args.most)
local following = call("ZRANGE", K.timers, #timers / 2, #timers / 2, "WITHSCORES")
local codes = call("ZRANGEBYSCORE", K.cancels, "-inf", digits(now - args.cancelGivenUpAfter), "LIMIT", 0, 100)
return { now, following[2] or false, timers, codes }
