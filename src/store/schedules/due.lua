-- Reads the schedules that are due, earliest first.
-- The first `skipped` schedules are passed over. At least one record is read, even if it is larger than `mostBytes`.
-- Reply: now, when the first schedule left out is due (nil if none), {code, due, ...}, {record, ...}.
--#include ../include/shard.lua
--#include ../../redis/include/pages.lua

local skipped, most = args.skipped, args.most
bytesLeft = args.mostBytes
local count = math.min(most, call("ZCOUNT", K.due, "-inf", digits(now)) - skipped)
local entries = call("ZRANGE", K.due, skipped, skipped + math.max(0, count), "WITHSCORES")

local records, taken, piece = {}, 0, 1
while taken < count and bytesLeft > 0 do
  local codes, before = {}, bytesLeft
  for index = 1, math.min(piece, count - taken) do codes[index] = entries[2 * (taken + index) - 1] end
  local some = call("HMGET", K.schedules, unpack(codes))
  for index = 1, #some do
    if bytesLeft <= 0 then break end
    taken = taken + 1
    records[taken], bytesLeft = some[index], bytesLeft - #(some[index] or "")
  end
  piece = before - bytesLeft < SMALL_ITEM and SMALL_PIECE or 1
end
local following = entries[2 * taken + 2] or false
for index = #entries, 2 * taken + 1, -1 do entries[index] = nil end
return { now, following, entries, records }
