-- Makes a failed run unfinished again. The steps to repeat are given a timer, and the leader sends them.
-- ARGV: the call's name, code, run id, revision, then index, record and timer ("" for none) of each changed step.
-- Reply: "done", "differs", or "canceled" if the code has been cancelled.
--#include shard
--#include records
--#include once

local code, id, expected = take(), take(), take()
local run, startedAt = K.run .. id, attempt("ZSCORE", K.history .. code, id)
if not startedAt or attempt("HGET", run, "revision") ~= expected then return "differs" end
if select(3, splitRecord(attempt("GET", K.ended .. code))) == "" then return "canceled" end
requireType("zset", K.timers, K.open .. code)
call("HINCRBY", run, "revision", 1)
call("HDEL", run, "end")
call("PERSIST", run)
call("PERSIST", K.ended .. code)
call("ZREM", K.history .. code, id)
call("ZADD", K.open .. code, startedAt, id)
while position < #ARGV do
  local index, record, timer = take(), take(), take()
  call("HSET", run, index, record)
  if timer ~= "" then call("ZADD", K.timers, timer, id .. "-" .. index) end
end
attempt("PUBLISH", K.timerChannel, digits(now))
return done()
