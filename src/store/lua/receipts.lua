-- Reads the oldest receipts of a list and leaves them there: the commit that applies them removes them.
-- KEYS[2]: the list.
-- ARGV: the name of its lane, the end at which the oldest lie ("LEFT" or "RIGHT"), how many.
-- Reply: now, how many have ever been removed, the length of the list, the receipts (oldest first).
--#include shard
--#include pages

local lane, oldestEnd, most = take(), take(), tonumber(take())
local receipts, length = readList(KEYS[2], oldestEnd == "LEFT", 0, most)
return { now, tonumber(call("HGET", K.meta, "receipts:" .. lane)) or 0, length, receipts }
