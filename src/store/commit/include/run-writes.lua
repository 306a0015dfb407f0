-- What the commit writes to runs.
--#include ../../include/records.lua
--#include ../../include/run-index.lua

local setPacked, setUnfinished = bufferedWrites(K.runs, false), bufferedWrites(K.unfinished, true)
local anyFailures = call("EXISTS", K.failures, K.failing) > 0

-- A new run copies its workflow from its schedule, so that a large workflow need not be sent.
local function writeSpread(run)
  local key = K.run .. run.id
  if run.bodyOf then
    local record = schedules.get(run.bodyOf)
    call("HSET", key, "body", sub(record, select(2, find(record, "^[^\n]*\n[^\n]*\n[^\n]*\n[^\n]*\n")) + 1))
  end
  callWithAll("HSET", key, run.fields)
end

local function startRun(code, id, startedAt, record)
  if record ~= "" then setPacked(id, record) end
  addOpen(code, id, startedAt)
  setUnfinished(id, startedAt)
  -- The upgrade may not have put the code into the index yet, and will not find it once its schedule has ended.
  if storedFormat == UPGRADING then setInIndex(code, "0") end
end

-- `streak` says whether the schedule is now failing, and what the end does to its count of failures in a row.
local function countFailures(code, streak)
  if streak == "add" then callOrNil("HINCRBY", K.failures, code, 1) end
  if streak == "add" or streak == "fail" then
    callOrNil("ZADD", K.failing, 0, code)
    anyFailures = true
  elseif streak == "reset" and anyFailures then
    callOrNil("HDEL", K.failures, code)
    callOrNil("ZREM", K.failing, code)
  end
end

-- Returns whether the code is scheduled.
local function addToPast(code, body, line)
  if addOnlyRun(code, body, line) then return false end
  local past = readPast(code)
  local isScheduled = past.record == "" and call("HEXISTS", K.schedules, code) == 1
  if not isScheduled then past.usedUntil = untilText end
  addEndedRun(code, past, body, line)
  writePast(code, past)
  return isScheduled
end

local function endRun(code, id, revision, body, line, streak)
  local isScheduled = addToPast(code, body, line)
  if revision ~= NEW then
    if args.fence then removeOpen(code, id) else call("ZREM", K.closing .. code, id) end
    setPacked(id, false)
    setUnfinished(id, false)
    if isScheduled then wake(code) end
  end
  if isScheduled then
    countFailures(code, streak)
  elseif not hasOpen(code) then
    setInIndex(code, false)
  end
end
