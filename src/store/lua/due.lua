-- Reads the schedules that are due, earliest first.
-- ARGV: how many to pass over, the most schedules, the most bytes (the first schedule is read whatever its size).
-- Reply: now, the instant at which the first one left out is due (nil if none), {code, due, ...}, {record, ...}, and for
--   each schedule with a policy that depends on them {its place from 0, its counts of unfinished, of cancelled and of
--   lingering runs}.
--#include shard

local skipped, most, bytesLeft = tonumber(take()), tonumber(take()), tonumber(take())
local count = math.min(most, call("ZCOUNT", K.due, "-inf", digits(now)) - skipped)
local entries = call("ZRANGE", K.due, skipped, skipped + math.max(0, count), "WITHSCORES")

-- The revision, the state, the timing and the policies.
local HEAD = "^[^\n]*\n[^\n]*\n[^\n]*\n[^\n]*"

local function mentionsRuns(text)
  return find(text, 'overlap"', 1, true) or find(text, 'pauseAfterFailures"', 1, true) or find(text, 'concurrency"', 1, true)
end

local records, watched, taken = {}, {}, 0
while taken < count and bytesLeft > 0 do
  local code = entries[2 * taken + 1]
  local record = call("HGET", K.schedules, code)
  if record and (#record > 4096 or mentionsRuns(record)) and mentionsRuns(string.match(record, HEAD) or "") then
    local open, closing = attempt("ZCARD", K.open .. code) or 0, attempt("ZCARD", K.closing .. code) or 0
    watched[#watched + 1] = { taken, open, closing, attempt("SCARD", K.lingering .. code) or 0 }
  end
  taken = taken + 1
  records[taken], bytesLeft = record, bytesLeft - #(record or "")
end
local following = entries[2 * taken + 2] or false
for index = #entries, 2 * taken + 1, -1 do entries[index] = nil end
return { now, following, entries, records, watched }
