-- The one script that hands work over. New state and new messages are written together, and only by the leader of
-- the current term, from revisions that still stand. A repeat of a commit finds them changed and writes nothing.
-- KEYS[2...]: the lists, or outboxes, to push to.
-- ARGV: fence ("" to end cancelled runs, which anyone may), the instant that the caller took for now, retention,
--   the epoch for outboxes (see outbox.ts), the push command for each list, "1" if it starts runs;
--   a count, then key and member of what sets must hold, such as the lanes in use;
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
local retention, epoch = retentionOr(take()), take()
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
-- On a full Redis only new runs wait. Those that are open have to go on, or nothing would ever make room.
if take() == "1" then refuseIfFull() else runEvenIfFull() end
for _ = 1, take() do attempt("SADD", take(), take()) end

local refused = {}
local dueSet, unscheduled = {}, {}
local apply = {}

local function setAside(id, entry)
  call("HSET", K.aside, id, entry)
  call("HINCRBY", K.meta, "setAside", 1)
end

-- What the schedules that fire have in store, read for all of them at once. Each has one item at most.
local records, firing, opens, histories = {}, {}, {}, {}
do
  local at, last = position + 1, #ARGV
  while at <= last do
    if ARGV[at] == "fire" then
      local code, count = ARGV[at + 2], #firing + 1
      firing[count], opens[count] = code, K.open .. code
      if ARGV[at + 4] == "" then histories[#histories + 1] = K.history .. code end
    end
    at = at + 2 + ARGV[at + 1]
  end
  if #firing > 0 then records = call("HMGET", K.schedules, unpack(firing)) end
end
local anyOpen, anyHistory, fired, rewritten = anyExists(opens), anyExists(histories), 0, {}

-- code, revision, when it is next due ("" for never), state, the count of unfinished runs at which it waits for one to
-- end ("" if it does not); a count, then id, start, head and changes of each new run.
function apply.fire()
  local code, expected, next, state, awaited, runs = unpack(ARGV, position + 1, position + 6)
  position, fired = position + 6, fired + 1
  local open = opens[fired]
  local revision, _, definition = splitRecord(records[fired])
  if revision ~= expected then return false end
  if anyOpen and not canHold(open, "zset") then
    call("ZREM", K.due, code)
    setAside("schedule:" .. code, cjson.encode({ at = now, reason = "the key " .. open .. " is not a sorted set" }))
    return false
  end
  local record = newRevision() .. "\n" .. state .. "\n" .. definition
  if next == "" then
    unscheduled[#unscheduled + 1] = code
    call("SET", K.ended .. code, record)
    if anyHistory then releaseHistory(code, retention) end
  else
    append(rewritten, code, record)
  end
  local body = runs ~= "0" and sub(definition, find(definition, "\n", find(definition, "\n", 1, true) + 1, true) + 1)
  for _ = 1, runs do
    local id, startedAt, head = ARGV[position + 1], ARGV[position + 2], ARGV[position + 3]
    position = position + 3
    if writeRun(id, "body", body, "head", head, "code", code, "revision", "1") then
      archive(code, id, startedAt, next ~= "", retention)
    else
      call("ZADD", open, startedAt, id)
      -- A skipped run just before this one found no open run, and started the record's expiry.
      if next == "" and #endedCodes > 0 then call("PERSIST", K.ended .. code) end
    end
  end
  if next == "" and runs == "0" then expireEnded(code, retention) end
  if awaited ~= "" then
    if call("ZCARD", open) < tonumber(awaited) then next = digits(now) else attempt("SADD", K.awaiting, code) end
  end
  if next ~= "" then append(dueSet, next, code) end
  return true
end

-- code, id, revision ("" for a run that is too damaged to have one), the next revision, and the changes.
function apply.move()
  local code, id, expected, revision = unpack(ARGV, position + 1, position + 4)
  position = position + 4
  local index = (fence == "" and K.closing or K.open) .. code
  local first = attempt("ZRANGE", index, "0", "1")
  local isAlone = first and first[1] == id and not first[2]
  if not isAlone and not attempt("ZSCORE", index, id) then return false end
  if expected == "" then
    if not canHold(K.run .. id, "hash") then call("DEL", K.run .. id) end
  elseif attempt("HGET", K.run .. id, "revision") ~= expected then
    return false
  end
  local ending = writeRun(id, "revision", revision)
  if ending then
    local isScheduled = call("HEXISTS", K.schedules, code) == 1
    if isScheduled or not isAlone or fence == "" or not archiveOnlyRun(code, id, index, retention) then
      local startedAt = call("ZSCORE", index, id)
      call("ZREM", index, id)
      archive(code, id, startedAt, isScheduled, retention)
    end
    afterRun(code, id, ending, isScheduled)
  end
  return true
end

-- code, revision: its unfinished runs make way for a new one.
function apply.replace()
  local code, expected = take(), take()
  if splitRecord(call("HGET", K.schedules, code)) ~= expected then return false end
  closeRuns(code)
  return true
end

-- code, the digits with which its unusable record begins, an entry for the operator.
function apply.shelve()
  local code, expected, entry = take(), take(), take()
  local record = call("HGET", K.schedules, code) or ""
  if string.match(record, "^%d*") ~= expected then return false end
  if call("ZREM", K.due, code) == 1 then setAside("schedule:" .. code, entry) end
  return true
end

-- id, an entry for the operator ("" to remove it).
function apply.note()
  local id, entry = take(), take()
  if entry == "" then call("HDEL", K.aside, id) else setAside(id, entry) end
  return true
end

-- code, how long to remember it, an entry: a run has an attempt that timed out in a worker's hands.
function apply.linger()
  local code, lifetime, entry = take(), take(), take()
  local policy = string.match(call("HGET", K.schedules, code) or "", "^[^\n]*\n[^\n]*\n[^\n]*\n([^\n]*)") or ""
  local overlap = string.match(policy, '"overlap":"(%l+)"')
  if (overlap == "skip" or overlap == "queue") and attempt("SADD", K.lingering .. code, entry) then
    call("PEXPIRE", K.lingering .. code, lifetime)
  end
  return true
end

function apply.lateness()
  call("HSET", K.meta, "lateness", take())
  return true
end

-- task id, instant: a timer that no open run needs.
function apply.forget()
  local id, instant = take(), take()
  if call("ZSCORE", K.timers, id) == instant then call("ZREM", K.timers, id) end
  return true
end

-- lane, its list, oldest end, how many had been removed when these were read, how many these are. It comes last: if any run
-- was refused they all stay, to be read again. Applying a receipt twice changes nothing.
function apply.consume()
  local lane, list, oldestEnd, removed, count = take(), take(), take(), tonumber(take()), tonumber(take())
  local counter = "receipts:" .. lane
  if #refused > 0 or (tonumber(call("HGET", K.meta, counter)) or 0) ~= removed then return false end
  if oldestEnd == "LEFT" then attempt("LTRIM", list, count, -1) else attempt("LTRIM", list, 0, -count - 1) end
  call("HSET", K.meta, counter, digits(removed + count))
  return true
end

local place, count = 0, #ARGV
while position < count do
  local kind, last = ARGV[position + 1], position + 2 + ARGV[position + 2]
  position = position + 2
  if not apply[kind]() then refused[#refused + 1] = place end
  position, place = last, place + 1
end
callWithAll("HSET", K.schedules, rewritten)
callWithAll("HDEL", K.schedules, unscheduled)
callWithAll("ZREM", K.due, unscheduled)
if anyFailures then callWithAll("HDEL", K.failures, unscheduled) end
callWithAll("ZADD", K.due, dueSet)
flushRuns(pushCommands, epoch)
return { "done", refused }
