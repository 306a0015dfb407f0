-- KEYS: any. Reply: the length of each one's text, or 0 if it holds none.
--#include common

local lengths = {}
for index, key in ipairs(KEYS) do lengths[index] = attempt("STRLEN", key) or 0 end
return lengths
