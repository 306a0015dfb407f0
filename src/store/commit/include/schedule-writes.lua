-- What the commit writes to schedules.
--#include ../../include/records.lua
--#include ../../include/closing.lua

-- Without an `entry`, this removes the item from the list.
local function setAside(id, entry)
  if not entry then return call("HDEL", K.aside, id) end
  call("HSET", K.aside, id, entry)
  callOrNil("HINCRBY", K.meta, "setAside", 1)
end

-- Takes a schedule out of the due set. Its record is kept.
local function shelve(code, entry)
  if call("ZREM", K.due, code) == 1 then setAside("schedule:" .. code, entry) end
end

-- The codes of the schedules that end with this commit.
local function lastFirings()
  local codes = {}
  for at = 1, firings.count do
    if firings.due[at] == "" then codes[#codes + 1] = firings.code[at] end
  end
  return codes
end

-- The schedule's new runs must have been started first, since they count as open here.
local function writeFiring(code, state, due)
  local record = schedules.get(code)
  putRecord(code, newRevision() .. "\n" .. state .. sub(record, match(record, "^%d+\n[^\n]*()")), due)
end

local function awaitRuns(code, awaited)
  if countOpen(code) < awaited then dueSet.set(code, nowText) else callOrNil("HSET", K.waits, code, newRevision()) end
end

local anyWaits, hasWoken = call("EXISTS", K.waits) == 1, false

-- Makes a schedule due if it waits for a run to end. If it has been written since it began to wait, it waits no longer.
local function wake(code)
  local revision = anyWaits and callOrNil("HGET", K.waits, code)
  if not revision then return end
  call("HDEL", K.waits, code)
  if revision == revisionOf(schedules.get(code)) and dueSet.get(code) then
    dueSet.set(code, nowText)
    hasWoken = true
  end
end
