-- Reads the oldest receipts of a list and leaves them there: the commit that applies them removes them.
-- KEYS[2]: the list.
-- ARGV: the name of its lane, the end at which the oldest lie ("LEFT" or "RIGHT"), how many.
-- Reply: now, how many have ever been removed, the length of the list, the receipts from left to right.
--#include shard

local lane, oldestEnd, most = take(), take(), tonumber(take())
local list = KEYS[2]
local receipts = oldestEnd == "LEFT" and call("LRANGE", list, 0, most - 1) or call("LRANGE", list, -most, -1)
return { now, tonumber(call("HGET", K.meta, "receipts:" .. lane)) or 0, call("LLEN", list), receipts }
