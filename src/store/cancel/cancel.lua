-- The atomic part of a cancel: removes each code's schedule, and moves its open runs to the closing set, where the
-- leader no longer advances them. run-closer.ts then takes their messages back and ends them through commit.lua.
-- Reply: two lists. The first has, for each code, 0 if nothing was found, 1 if the code has no run to close, or the ids
--   of the first runs to close. The second has the codes whose ended runs may have an attempt in a worker's hands.
--#include ../include/shard.lua
--#include ../include/records.lua
--#include ../include/closing.lua
--#include ../include/changes.lua

requireScheduleTypes()
requireType("hash", K.aside)
requireType("zset", K.cancels)
runEvenIfFull()
local codes, mark = args.codes, '"by":"' .. args.callId .. '"'
local anyAside, anyStrays, anyClosing = call("EXISTS", K.aside) == 1, call("EXISTS", K.strays) == 1, call("EXISTS", K.cancels) == 1
local found, tombstone = {}, nil
loadOpen(codes)
pasts.load(codes)
dueSet.load(codes)

-- A code's failed runs outlive the record of its cancel, and may be all that the cancel finds. So this keeps the instant of
-- the cancel for as long as they last, and `retryRuns` leaves them alone. Returns whether the code had no such note before.
local function disownFailures(code, past)
  if not find(past, '"state":"FAILURE"', 1, true) and call("EXISTS", K.older .. code) == 0 then return false end
  return callOrNil("ZADD", K.disowned, nowText, code) == 1
end

local function cancel(code)
  local past = pasts.get(code)
  -- The record holds this call's id, so the code is already cancelled: it is named twice, or a reply was lost.
  if past and find(past, mark, 1, true) then return true end
  local isScheduled = dueSet.get(code) or call("HEXISTS", K.schedules, code) == 1
  local wasAside = anyAside and call("HDEL", K.aside, "schedule:" .. code) == 1
  local hadRuns = moveRunsToClosing(code)
  local isFound, isDisowned = isScheduled or wasAside or hadRuns, past and disownFailures(code, past)
  if isFound or isDisowned then table.insert((past or hadRuns) and changedCodes.notable or changedCodes.routine, code) end
  if not isFound then return false end
  tombstone = tombstone or newRevision() .. '\n{"canceledAt":' .. nowText .. "," .. mark .. "}\n"
  endSchedule(code, tombstone)
  if past then call("DEL", K.lingering .. code) end
  found[#found + 1], anyClosing = code, anyClosing or hadRuns
  return true
end

local reply, mayBeHeld = {}, {}
for index, code in ipairs(codes) do
  if anyStrays and (pasts.get(code) or call("EXISTS", K.older .. code) == 1) then mayBeHeld[#mayBeHeld + 1] = code end
  reply[index] = cancel(code) and 1 or 0
  local ids = anyClosing and callOrNil("ZRANGE", K.closing .. code, "0", "249")
  if ids and #ids > 0 then
    call("ZADD", K.cancels, nowText, code)
    reply[index] = ids
  end
end
flushBuffers()
recordChangedCodes(args.change)
if #found > 0 then callOrNil("PUBLISH", K.endedChannel, cjson.encode(found)) end
return { reply, mayBeHeld }
