-- Reads the steps whose wait or deadline is over, earliest first, and the cancels that their callers gave up on.
-- ARGV: the most steps, the milliseconds after which a cancel counts as given up.
-- Reply: now, the instant of the first timer left out (nil if none), {task id, instant, ...}, {code, ...},
--   how many histories are due to be trimmed.
--#include shard

local timers = call("ZRANGEBYSCORE", K.timers, "-inf", digits(now), "WITHSCORES", "LIMIT", 0, take())
local following = call("ZRANGE", K.timers, #timers / 2, #timers / 2, "WITHSCORES")
local codes = call("ZRANGEBYSCORE", K.cancels, "-inf", digits(now - take()), "LIMIT", 0, 100)
return { now, following[2] or false, timers, codes, attempt("ZCOUNT", K.trims, "-inf", digits(now)) or 0 }
