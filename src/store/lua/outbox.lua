-- Reads a page of an outbox.
-- KEYS: the outbox. ARGV: where to begin, as XRANGE takes it, and the most entries.
-- Reply: {id, epoch, message} for each, and 1 if more may follow.
--#include common
--#include pages

local from, most, entries = take(), tonumber(take()), {}
while #entries < most and bytesLeft > 0 do
  local entry = call("XRANGE", KEYS[1], from, "+", "COUNT", 1)[1]
  if not entry then return { entries, 0 } end
  entries[#entries + 1] = { entry[1], entry[2][2] or "", spend(entry[2][4] or "") }
  from = "(" .. entry[1]
end
return { entries, 1 }
