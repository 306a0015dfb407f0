-- Takes one run out of the leader's reach, as cancel.lua does with all of a code's.
-- ARGV: the call's name, code, run id.
-- Reply: "done", or nil if the code has no such unfinished run.
--#include shard
--#include once

local code, id = take(), take()
local startedAt = attempt("ZSCORE", K.open .. code, id)
if not startedAt then return attempt("ZSCORE", K.closing .. code, id) and "done" or false end
requireType("zset", K.cancels, K.closing .. code)
call("ZREM", K.open .. code, id)
call("ZADD", K.closing .. code, startedAt, id)
call("ZADD", K.cancels, digits(now), code)
return done()
