-- Reads the oldest receipts of a list that lies apart from its shard, after removing those that have been applied.
-- KEYS: the list, the count of receipts ever removed from it.
-- ARGV: the end at which the oldest lie, how many to read, the count when the applied ones were read, how many those are.
-- Reply: the count, the length of the list, the receipts (oldest first).
--#include common
--#include pages

local isLeft, most, before, applied = ARGV[1] == "LEFT", tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local removed = tonumber(redis.call("GET", KEYS[2]) or "0")
if applied > 0 and removed == before then
  redis.call("LTRIM", KEYS[1], isLeft and applied or 0, isLeft and -1 or -applied - 1)
  removed = redis.call("INCRBY", KEYS[2], applied)
end
local receipts, length = readList(KEYS[1], isLeft, 0, most)
return { removed, length, receipts }
