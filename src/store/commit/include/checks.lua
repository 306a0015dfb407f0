-- What the commit checks before its first write.
--#include ../../include/records.lua

-- The revision of a run that the commit both starts and ends.
local NEW = "0"

local function findBlockedQueue()
  for _, queue in ipairs(args.queues) do
    if not queue.command then
      requireType("stream", queue.key)
    elseif not canHold(queue.key, "list") then
      return { "blocked", queue.key }
    end
  end
end

local function revisionOf(record)
  return match(record or "", "^%d*")
end

local function changedSchedules()
  local changed = {}
  local function check(code, revision)
    if revisionOf(schedules.get(code)) ~= revision then changed[#changed + 1] = code end
  end
  schedules.load(firings.code)
  for at = 1, firings.count do check(firings.code[at], firings.revision[at]) end
  for _, schedule in ipairs(args.replacements) do check(schedule.code, schedule.revision) end
  for _, schedule in ipairs(args.shelvings) do check(schedule.code, schedule.revision) end
  -- A run opens again, with no new revision of its schedule, by a retry or when a failover of Redis undoes its end.
  for _, count in ipairs(args.counts) do
    if countOpen(count.code) > count.open then changed[#changed + 1] = count.code end
  end
  return changed
end

-- The leader may write only open runs, and a commit without a fence only cancelled runs. A run that is too damaged to
-- have a revision comes without one.
local function isUnchanged(code, id, revision, packed)
  if revision == NEW then return true end
  if args.fence and not isOpen(code, id) then return false end
  if not args.fence and not callOrNil("ZSCORE", K.closing .. code, id) then return false end
  return revision == "" or revision == (packed and revisionOf(packed) or callOrNil("HGET", K.run .. id, "revision"))
end

local function changedRuns()
  local changed = {}
  for _, runs in ipairs({ moves, ends }) do
    local codes, ids, revisions, packed = runs.code, runs.id, runs.revision, readAll("HMGET", K.runs, runs.id)
    firstOpen.load(codes)
    for at = 1, runs.count do
      if not isUnchanged(codes[at], ids[at], revisions[at], packed[at]) then changed[#changed + 1] = ids[at] end
    end
  end
  return changed
end

local function findChanges()
  requireScheduleTypes()
  requireType("hash", K.runs, K.aside)
  requireType("zset", K.timers, K.cancels, K.unfinished)
  local codes, ids, read = changedSchedules(), changedRuns(), args.receipts[1]
  local isRemoved = read and (tonumber(call("HGET", K.meta, "receipts:" .. read.inbox)) or 0) ~= read.removed
  if #codes > 0 or #ids > 0 or isRemoved then return { "differs", codes, ids } end
end

-- A code's set of open runs is written only if the code then has more than one. A code's new runs are adjacent in `starts`.
local function findUnusable()
  local codes = starts.code
  firstOpen.load(codes)
  for at = 1, starts.count do
    local code = codes[at]
    if (code == codes[at + 1] or firstOpen.get(code)) and not canHold(K.open .. code, "zset") then
      return { "unusable", code, K.open .. code }
    end
  end
end
