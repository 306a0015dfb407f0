-- The one script that hands work over. New state and new messages are written together, and only by the leader of
-- the current term, from revisions that still stand. A repeat of a commit finds them changed and writes nothing.
-- KEYS[2...]: the lists, or outboxes, to push to.
-- ARGV: fence ("" to end cancelled runs, which anyone may), the instant that the caller took for now, retention,
--   the push command for each list; a count, then key and member of what sets must hold, such as the lanes in use;
--   then items. An item is its kind, the number of its arguments, and those.
-- Reply: {"deposed"}, {"early"} or {"blocked", list}, with nothing written;
--   or {"done", the places (from 0) of the items that were refused because their revision had changed}.
--#include shard
--#include run-writes
--#include closing
--#include after-run

local fence = take()
if fence ~= "" and not isLeader(fence) then return { "deposed" } end
if now < tonumber(take()) then return { "early" } end
local retention = retentionOr(take())
requireType("hash", K.schedules, K.aside)
requireType("zset", K.due, K.timers, K.cancels)
local pushCommands = {}
for index = 2, #KEYS do
  pushCommands[index] = take()
  if pushCommands[index] == "XADD" then
    requireType("stream", KEYS[index])
  elseif not canHold(KEYS[index], "list") then
    return { "blocked", KEYS[index] }
  end
end
if fence == "" then runEvenIfFull() else refuseIfFull() end
for _ = 1, take() do attempt("SADD", take(), take()) end

local refused = {}
local dueSet, unscheduled = {}, {}
local apply = {}

local function setAside(id, entry)
  redis.call("HSET", K.aside, id, entry)
  redis.call("HINCRBY", K.meta, "setAside", 1)
end

-- code, revision, when it is next due ("" for never), state, the count of unfinished runs at which it waits for one to
-- end ("" if it does not); a count, then id, start, head and changes of each new run.
function apply.fire()
  local code, expected, next, state, awaited = take(), take(), take(), take(), tonumber(take())
  local revision, _, definition = splitRecord(redis.call("HGET", K.schedules, code))
  if revision ~= expected then return false end
  local open = K.open .. code
  if not canHold(open, "zset") then
    redis.call("ZREM", K.due, code)
    setAside("schedule:" .. code, cjson.encode({ at = now, reason = "the key " .. open .. " is not a sorted set" }))
    return false
  end
  local record = newRevision() .. "\n" .. state .. "\n" .. definition
  if next == "" then
    append(unscheduled, code)
    redis.call("SET", K.ended .. code, record)
    releaseHistory(code, retention)
  else
    redis.call("HSET", K.schedules, code, record)
  end
  local _, bodyStart = string.find(definition, "^[^\n]*\n[^\n]*\n")
  local body = string.sub(definition, bodyStart + 1)
  for _ = 1, take() do
    local id, startedAt, head = take(), take(), take()
    if writeRun(id, { "revision", "1", "code", code, "head", head, "body", body }) then
      archive(code, id, startedAt, next ~= "", retention)
    else
      redis.call("ZADD", open, startedAt, id)
      -- A skipped run just before this one found no open run, and started the record's expiry.
      if next == "" and #endedCodes > 0 then redis.call("PERSIST", K.ended .. code) end
    end
  end
  if awaited and redis.call("ZCARD", open) < awaited then next = digits(now) elseif awaited then attempt("SADD", K.awaiting, code) end
  if next ~= "" then append(dueSet, next, code) end
  return true
end

-- code, id, revision ("" for a run that is too damaged to have one), and the changes.
function apply.move()
  local code, id, expected = take(), take(), take()
  local index = (fence == "" and K.closing or K.open) .. code
  local startedAt = attempt("ZSCORE", index, id)
  if not startedAt then return false end
  if expected == "" then
    if not canHold(K.run .. id, "hash") then redis.call("DEL", K.run .. id) end
  elseif attempt("HGET", K.run .. id, "revision") ~= expected then
    return false
  end
  local ending = writeRun(id, { "revision", digits((tonumber(expected) or 0) + 1) })
  if ending then
    local isScheduled = redis.call("HEXISTS", K.schedules, code) == 1
    redis.call("ZREM", index, id)
    archive(code, id, startedAt, isScheduled, retention)
    afterRun(code, id, ending, isScheduled)
  end
  return true
end

-- code, revision: its unfinished runs make way for a new one.
function apply.replace()
  local code, expected = take(), take()
  if splitRecord(redis.call("HGET", K.schedules, code)) ~= expected then return false end
  closeRuns(code)
  return true
end

-- code, the digits with which its unusable record begins, an entry for the operator.
function apply.shelve()
  local code, expected, entry = take(), take(), take()
  local record = redis.call("HGET", K.schedules, code) or ""
  if string.match(record, "^%d*") ~= expected then return false end
  if redis.call("ZREM", K.due, code) == 1 then setAside("schedule:" .. code, entry) end
  return true
end

-- id, an entry for the operator ("" to remove it).
function apply.note()
  local id, entry = take(), take()
  if entry == "" then redis.call("HDEL", K.aside, id) else setAside(id, entry) end
  return true
end

function apply.lateness()
  redis.call("HSET", K.meta, "lateness", take())
  return true
end

-- task id, instant: a timer that no open run needs.
function apply.forget()
  local id, instant = take(), take()
  if redis.call("ZSCORE", K.timers, id) == instant then redis.call("ZREM", K.timers, id) end
  return true
end

-- lane, its list, oldest end, how many had been removed when these were read, how many these are. It comes last: if any run
-- was refused they all stay, to be read again. Applying a receipt twice changes nothing.
function apply.consume()
  local lane, list, oldestEnd, removed, count = take(), take(), take(), tonumber(take()), tonumber(take())
  local counter = "receipts:" .. lane
  if #refused > 0 or (tonumber(redis.call("HGET", K.meta, counter)) or 0) ~= removed then return false end
  if oldestEnd == "LEFT" then attempt("LTRIM", list, count, -1) else attempt("LTRIM", list, 0, -count - 1) end
  redis.call("HSET", K.meta, counter, digits(removed + count))
  return true
end

local place = 0
while position < #ARGV do
  local kind, size = take(), take()
  local last = position + size
  if not apply[kind]() then refused[#refused + 1] = place end
  position, place = last, place + 1
end
callWithAll("HDEL", K.schedules, unscheduled)
callWithAll("ZREM", K.due, unscheduled)
if anyFailures then callWithAll("HDEL", K.failures, unscheduled) end
callWithAll("ZADD", K.due, dueSet)
flushRuns(pushCommands)
return { "done", refused }
