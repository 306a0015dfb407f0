-- Counts each code's runs that are not completely over.
-- Reply: now, and for each code {its unfinished runs, its cancelled runs that are not closed yet, its lingering runs}.
--#include ../include/shard.lua
--#include ../include/open-runs.lua

local counts = {}
for index, code in ipairs(args.codes) do
  local open, closing = countOpen(code), callOrNil("ZCARD", K.closing .. code) or 0
  counts[index] = { open, closing, callOrNil("SCARD", K.lingering .. code) or 0 }
end
return { now, counts }
