-- The moment of cancelling: removes each code's schedule and takes its runs out of the leader's reach.
-- Their messages are withdrawn afterwards, and commit.lua then ends them.
-- ARGV: retention, an id for this call, then the codes.
-- Reply: for each code, 0 if it had nothing, 1 if it had a schedule only, or the ids of the first runs to close.
--#include shard
--#include records
--#include closing

requireType("hash", K.schedules, K.aside)
requireType("zset", K.due, K.cancels)
runEvenIfFull()
local retention = retentionOr(take())
local mark = '"by":"' .. take() .. '"'
local anyAside = redis.call("EXISTS", K.aside) == 1
local found = {}
local anyWatched = redis.call("EXISTS", K.failures, K.awaiting) > 0

local function cancel(code)
  local _, state = splitRecord(attempt("GET", K.ended .. code))
  -- This very call has been here before, and its reply was lost.
  if state and string.find(state, mark, 1, true) then return true end

  local entries = redis.call("HDEL", K.schedules, code) + redis.call("ZREM", K.due, code)
  if anyAside then entries = entries + redis.call("HDEL", K.aside, "schedule:" .. code) end
  if not closeRuns(code) and entries == 0 then return false end
  local tombstone = '{"canceledAt":' .. digits(now) .. "," .. mark .. "}"
  redis.call("SET", K.ended .. code, newRevision() .. "\n" .. tombstone .. "\n", "PX", retention)
  releaseHistory(code, retention)
  if anyWatched then
    attempt("HDEL", K.failures, code)
    attempt("SREM", K.awaiting, code)
  end
  found[#found + 1] = code
  return true
end

local reply = {}
while position < #ARGV do
  local code = take()
  local answer = cancel(code) and 1 or 0
  local ids = attempt("ZRANGE", K.closing .. code, 0, 249) or {}
  if #ids > 0 then
    redis.call("ZADD", K.cancels, digits(now), code)
    answer = ids
  end
  reply[#reply + 1] = answer
end
if #found > 0 then attempt("PUBLISH", K.endedChannel, cjson.encode(found)) end
return reply
