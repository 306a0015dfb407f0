-- Reads the oldest receipts of an inbox that the commit cannot reach, after removing the receipts that have been
-- applied.
-- `counter` holds how many receipts have ever been removed. The oldest `applied` receipts are removed only if the
-- counter still equals `removedBefore`, its value when they were read, so a repeat removes nothing.
-- Reply: the counter's value, the length of the list, the receipts (oldest first).
--#include ../../redis/include/common.lua
--#include ../../redis/include/pages.lua

local isLeft, applied = args.oldestEnd == "LEFT", args.applied
local removed = tonumber(call("GET", args.counter) or "0")
if applied > 0 and removed == args.removedBefore then
  call("LTRIM", args.list, isLeft and applied or 0, isLeft and -1 or -applied - 1)
  removed = call("INCRBY", args.counter, applied)
end
local receipts, length = readList(args.list, isLeft, 0, args.most)
return { removed, length, receipts }
