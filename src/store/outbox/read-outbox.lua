-- Reads a page of an outbox.
-- `from` is where to begin, as XRANGE takes it.
-- Reply: {id, epoch, message} for each entry, and 1 if more entries may follow.
--#include ../../redis/include/common.lua
--#include ../../redis/include/pages.lua

local from, most, entries = args.from, args.most, {}
while #entries < most and bytesLeft > 0 do
  local entry = call("XRANGE", args.outbox, from, "+", "COUNT", 1)[1]
  if not entry then return { entries, 0 } end
  entries[#entries + 1] = { entry[1], entry[2][2] or "", spend(entry[2][4] or "") }
  from = "(" .. entry[1]
end
return { entries, 1 }
