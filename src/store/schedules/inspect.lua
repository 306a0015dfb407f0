-- Reads what is stored under codes, all at one moment.
-- `mostRuns` bounds the ids from each of a code's sets of unfinished runs. If it is 0, no runs are read.
-- Reply: the retention, then for each code that fits in the reply: its record, 1 if it is still scheduled, its due time,
--   {id, start, ...} of its latest unfinished runs, and what ../include/past-reply.lua says of its ended runs.
--#include ../include/shard.lua
--#include ../include/records.lua
--#include ../include/past-reply.lua

local most = args.mostRuns

local function unfinishedOf(code)
  local first = firstOpen.get(code)
  local runs = first and { first, call("ZSCORE", K.unfinished, first) or "0" } or {}
  for _, set in ipairs({ K.open, K.closing }) do
    for _, value in ipairs(callOrNil("ZREVRANGE", set .. code, 0, most - 1, "WITHSCORES") or {}) do
      runs[#runs + 1] = spend(value)
    end
  end
  return runs
end

local reply = { retentionNow() }
for _, code in ipairs(args.codes) do
  if bytesLeft <= 0 then break end
  local record, isScheduled = readRecord(code)
  spend(record or "")
  local entry = { record, isScheduled and 1 or 0, dueSet.get(code) }
  if most > 0 then entry[4], entry[5] = unfinishedOf(code), pastReply(code, isScheduled) end
  reply[#reply + 1] = entry
end
return reply
