-- Changes a schedule's state, if it still has the revision that the caller read.
-- ARGV: the call's name, retention, code, revision, state, due ("" for never), "1" to forget its run of failures.
-- Reply: "done" or "differs".
--#include shard
--#include records
--#include once

requireType("zset", K.due)
local retention, code, expected, state, due = retentionOr(take()), take(), take(), take(), take()
local revision, _, definition = splitRecord(call("HGET", K.schedules, code))
if revision ~= expected then return "differs" end
runEvenIfFull()
putRecord(code, newRevision() .. "\n" .. state .. "\n" .. definition, due, retention)
if take() == "1" then attempt("HDEL", K.failures, code) end
if due ~= "" then attempt("PUBLISH", K.dueChannel, due) end
return done()
