-- Reads a page of a list.
-- KEYS: the list. ARGV: the end to count from ("LEFT" or "RIGHT"), how many to pass over, the most to read.
-- Reply: the list's length, the items in order from that end.
--#include common
--#include pages

local items, length = readList(KEYS[1], take() == "LEFT", tonumber(take()), tonumber(take()))
return { length, items }
