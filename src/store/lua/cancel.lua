-- The moment of cancelling: removes each code's schedule and takes its runs out of the leader's reach.
-- Their messages are withdrawn afterwards, and commit.lua then ends them.
-- ARGV: retention, an id for this call, then the codes.
-- Reply: for each code, 0 if it had nothing, 1 if it had a schedule only, or the ids of the first runs to close.
--   Then {code, run id} for each of the codes' latest runs that has failed by a timeout in a worker's hands.
--#include shard
--#include records
--#include closing

requireType("hash", K.schedules, K.aside)
requireType("zset", K.due, K.cancels)
runEvenIfFull()
local retention = retentionOr(take())
local mark = '"by":"' .. take() .. '"'
local anyAside = call("EXISTS", K.aside) == 1
local found = {}
local anyWatched = call("EXISTS", K.failures, K.awaiting) > 0

local traces = {}
for at = position + 1, #ARGV do
  local code, count = ARGV[at], #traces
  traces[count + 1], traces[count + 2] = K.ended .. code, K.open .. code
  traces[count + 3], traces[count + 4] = K.closing .. code, K.history .. code
end
-- Otherwise none of the codes has run or ended yet.
local anyPast = anyExists(traces)
local tombstone, isCanceled = nil, {}

local function cancel(code)
  if isCanceled[code] then return true end
  local _, state = splitRecord(anyPast and attempt("GET", K.ended .. code))
  -- This very call has been here before, and its reply was lost.
  if state and find(state, mark, 1, true) then return true end

  local entries = call("HDEL", K.schedules, code) + call("ZREM", K.due, code)
  if anyAside then entries = entries + call("HDEL", K.aside, "schedule:" .. code) end
  if not (anyPast and closeRuns(code)) and entries == 0 then return false end
  tombstone = tombstone or newRevision() .. '\n{"canceledAt":' .. digits(now) .. "," .. mark .. "}\n"
  call("SET", K.ended .. code, tombstone, "PX", retention)
  if anyPast then
    releaseHistory(code, retention)
    call("DEL", K.lingering .. code)
  end
  if anyWatched then
    attempt("HDEL", K.failures, code)
    attempt("SREM", K.awaiting, code)
  end
  found[#found + 1], isCanceled[code] = code, true
  return true
end

local anyHeld, timedOut = anyPast and call("EXISTS", K.strays) == 1, {}
local function findTimedOut(code)
  for _, id in ipairs(attempt("ZRANGE", K.history .. code, "-20", "-1") or {}) do
    local ending = attempt("HGET", K.run .. id, "end")
    if ending and find(ending, ": no outcome was reported within ", 1, true) then timedOut[#timedOut + 1] = { code, id } end
  end
end

local reply = {}
while position < #ARGV do
  local code = take()
  if anyHeld then findTimedOut(code) end
  local answer = cancel(code) and 1 or 0
  local ids = anyPast and attempt("ZRANGE", K.closing .. code, "0", "249")
  if ids and #ids > 0 then
    call("ZADD", K.cancels, digits(now), code)
    answer = ids
  end
  reply[#reply + 1] = answer
end
if #found > 0 then attempt("PUBLISH", K.endedChannel, cjson.encode(found)) end
return { reply, timedOut }
