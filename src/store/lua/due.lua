-- Reads the schedules that are due, earliest first.
-- ARGV: the most schedules, the most bytes (the first schedule is read whatever its size).
-- Reply: now, the instant at which the first one left out is due (nil if none), then code, due, record, and
--   the counts of unfinished and of cancelled runs for each. These are 0 where no policy depends on them.
--#include shard

local most, bytesLeft = tonumber(take()), tonumber(take())
local first = redis.call("ZRANGE", K.due, 0, 0, "WITHSCORES")
if #first == 0 or tonumber(first[2]) > now then return { now, first[2] or false } end

local entries = redis.call("ZRANGE", K.due, 0, most, "WITHSCORES")
local reply = { now, false }
for i = 1, #entries, 2 do
  local code, due = entries[i], entries[i + 1]
  if tonumber(due) > now or i > most * 2 or bytesLeft <= 0 then
    reply[2] = due
    break
  end
  local record = redis.call("HGET", K.schedules, code)
  bytesLeft = bytesLeft - #(record or "")
  local size = #reply
  local header = string.match(record or "", "^[^\n]*\n[^\n]*\n[^\n]*\n[^\n]*") or ""
  local isWatched = string.find(header, '"overlap"', 1, true) or string.find(header, '"concurrency"', 1, true)
    or string.find(header, '"pauseAfterFailures"', 1, true)
  reply[size + 1], reply[size + 2], reply[size + 3] = code, due, record
  reply[size + 4] = isWatched and attempt("ZCARD", K.open .. code) or 0
  reply[size + 5] = isWatched and attempt("ZCARD", K.closing .. code) or 0
end
return reply
