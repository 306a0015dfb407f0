-- Reads the schedules that are due, earliest first.
-- ARGV: the most schedules, the most bytes (the first schedule is read whatever its size).
-- Reply: now, the instant at which the first one left out is due (nil if none), then code, due, record for each.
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
  reply[size + 1], reply[size + 2], reply[size + 3] = code, due, record
end
return reply
