-- Reads the oldest receipts of an inbox and leaves them there. The commit that applies the receipts removes them.
-- Reply: now, how many receipts have ever been removed, the length of the list, the receipts (oldest first).
--#include ../include/shard.lua
--#include ../../redis/include/pages.lua

local receipts, length = readList(args.list, args.oldestEnd == "LEFT", 0, args.most)
return { now, tonumber(call("HGET", K.meta, "receipts:" .. args.inbox)) or 0, length, receipts }
