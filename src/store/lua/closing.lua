-- Lists cancelled runs that have yet to be ended, and notes that somebody is seeing to them.
-- ARGV: code, how many.
-- Reply: now, run ids (oldest first).
--#include shard

runEvenIfFull()
local code = take()
local ids = attempt("ZRANGE", K.closing .. code, 0, take() - 1) or {}
if #ids == 0 then call("ZREM", K.cancels, code) else call("ZADD", K.cancels, digits(now), code) end
return { now, ids }
