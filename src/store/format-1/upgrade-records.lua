-- Brings codes' records into the current format, and puts those that are scheduled into the index. It is safe to repeat.
-- Reply: nil if the upgrade is over. Otherwise the retention, how many of the codes were dealt with, and {code, run id,
--   milliseconds left or -1} for some of their ended runs that are still in format 1.
--#include ../include/shard.lua
--#include ../include/records.lua
--#include ../../redis/include/pages.lua

if storedFormat ~= UPGRADING then return false end
runEvenIfFull()
requireScheduleTypes()

local usualQueues = cjson.decode(args.usualQueues)

-- Does to a record what `shortRoutes` in ../../workflow/body.ts does. Registering compares records as text.
local function withShortRoutes(record)
  local _, last, before, protocol, queue = find(record, '^(%d+\n[^\n]*\n[^\n]*\n[^\n]*\n){"":%["(%w+)",("[^\n]*")%]}\n')
  local isText, name = pcall(cjson.decode, queue or "")
  if not isText then return record end
  return before .. protocol .. (name == usualQueues[protocol] and "" or queue) .. sub(record, last)
end

-- The run that a schedule waits for may have ended since the upgrade began, so the leader looks at the schedule now.
-- Only a state with `next` shows that it still waits. Otherwise its due time is its next occurrence.
local function endWait(code, record)
  local _, state = splitRecord(record)
  local _, fields = pcall(cjson.decode, state or "")
  if type(fields) == "table" and fields.next ~= nil and dueSet.get(code) then dueSet.set(code, nowText) end
end

local function upgradeEnded(code, record, isScheduled)
  local left, past = call("PTTL", K.ended .. code), readPast(code)
  call("UNLINK", K.ended .. code)
  if isScheduled or past.record ~= "" then return end
  local usedUntil = tonumber(past.usedUntil) or 0
  setEndedRecord(code, past, withShortRoutes(spend(record)))
  -- The code is forgotten when its key would have expired.
  if left >= 0 then past.usedUntil = digits(math.max(usedUntil, now + left)) end
  writePast(code, past)
  idle[#idle + 1] = code
end

local anyAwaiting, done, runs = call("EXISTS", K.awaiting) == 1, 0, {}
for _, code in ipairs(args.codes) do
  if bytesLeft <= 0 or #runs >= args.mostRuns and args.mostRuns > 0 then break end
  done = done + 1
  local live, ended = schedules.get(code), callOrNil("GET", K.ended .. code)
  if live then
    local short = withShortRoutes(spend(live))
    if short ~= live then schedules.set(code, short) end
    setInIndex(code, "0")
  end
  if anyAwaiting and callOrNil("SREM", K.awaiting, code) == 1 then endWait(code, live) end
  if ended then upgradeEnded(code, ended, live) end
  for _, id in ipairs(args.mostRuns > 0 and callOrNil("ZRANGE", K.history .. code, 0, args.mostRuns - 1) or {}) do
    runs[#runs + 1] = { code, id, call("PTTL", K.run .. id) }
  end
end
flushBuffers()
return { retentionNow(), done, runs }
