-- A schedule's record is its revision, its state and its definition, with a line break after each of the first two.
--#include past.lua

local schedules, dueSet = buffered(K.schedules, "hash"), buffered(K.due, "zset")
-- The ordered index of the codes that are scheduled or have an open run.
local setInIndex = bufferedWrites(K.codes, true)

local function requireScheduleTypes()
  requireType("hash", K.schedules, K.past, K.largeRecords, K.firstOpen)
  requireType("zset", K.due, K.codes)
end

-- Returns a record's revision, state and definition, or nothing if the record is damaged.
local function splitRecord(record)
  local _, first, revision = find(record or "", "^(%d+)\n")
  local second = first and find(record, "\n", first + 1, true)
  if second then return revision, sub(record, first + 1, second - 1), sub(record, second + 1) end
end

-- Revisions come from one counter, so a code that is cancelled and registered again never reuses a revision. All the
-- writes of one script share a revision, since no client can read between them.
local scriptsRevision
local function newRevision()
  scriptsRevision = scriptsRevision or digits(call("HINCRBY", K.meta, "revision", 1))
  return scriptsRevision
end

-- The codes that have ended with no run left to end. The leader looks at them again when their retention is over.
local idle = {}
flushes[#flushes + 1] = function()
  if #idle > 0 then callOrNil("RPUSH", K.endings, nowText .. cjson.encode(idle)) end
end

-- Whether any schedule is failing or waits for a run. It is nil until a schedule ends.
local anyCounts

-- Stores the record of a schedule that has no further occurrence, or of a cancel.
local function endSchedule(code, record)
  schedules.set(code, false)
  dueSet.set(code, false)
  if not beginPast(code, record) then
    local past = readPast(code)
    setEndedRecord(code, past, record)
    writePast(code, past)
  end
  if anyCounts == nil then anyCounts = call("EXISTS", K.failures, K.failing, K.waits) > 0 end
  if anyCounts then
    callOrNil("HDEL", K.failures, code)
    callOrNil("ZREM", K.failing, code)
    callOrNil("HDEL", K.waits, code)
  end
  if not hasOpen(code) then
    setInIndex(code, false)
    idle[#idle + 1] = code
  end
end

-- Stores the next record of a schedule that is in the index already. If `due` is "", the schedule has ended.
local function putRecord(code, record, due)
  if due == "" then return endSchedule(code, record) end
  schedules.set(code, record)
  dueSet.set(code, due)
end

-- Readies a code that is not scheduled for `putRecord`.
local function beginSchedule(code)
  setInIndex(code, "0")
  if not pasts.get(code) then return end
  local past = readPast(code)
  -- Runs that have expired, but have not been removed yet, must not become the new schedule's latest runs.
  if not isInUse(code, past) then past.since = nowText end
  setEndedRecord(code, past, "")
  writePast(code, past)
end

-- Returns the code's record (false if it has none), and whether the code is scheduled.
local function readRecord(code)
  local live = schedules.get(code)
  if live or not pasts.get(code) then return live, live ~= false end
  local past = readPast(code)
  return isRemembered(code, past) and recordIn(code, past), false
end
