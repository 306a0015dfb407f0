-- Reads a page of a list.
-- Reply: the list's length, the items in order from the end that was asked for.
--#include ../include/common.lua
--#include ../include/pages.lua

local items, length = readList(args.list, args.fromLeft, args.offset, args.most)
return { length, items }
