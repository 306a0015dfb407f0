-- Reads the oldest receipts of a list and leaves them there: the commit that applies them removes them.
-- ARGV: the family of protocols, the end at which the oldest lie ("LEFT" or "RIGHT"), how many.
-- Reply: now, how many have ever been removed, the length of the list, the receipts from left to right.
--#include shard

local family, oldestEnd, most = take(), take(), tonumber(take())
local list = K.receipts .. family
local receipts = oldestEnd == "LEFT" and redis.call("LRANGE", list, 0, most - 1) or redis.call("LRANGE", list, -most, -1)
return { now, tonumber(redis.call("HGET", K.meta, "receipts:" .. family)) or 0, redis.call("LLEN", list), receipts }
