-- Reply: the length of the text that each key holds, or 0 if it holds none.
--#include ../include/common.lua

local lengths = {}
for index, key in ipairs(args.keys) do lengths[index] = callOrNil("STRLEN", key) or 0 end
return lengths
