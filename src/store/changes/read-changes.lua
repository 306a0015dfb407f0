-- Reads a stretch of a log of changes, newest first. With `code`, it gives only the entries that may name a code which
-- begins so.
-- Reply: the entries, and 1 if the log goes on after the stretch.
--#include ../include/shard.lua

local entries = callOrNil("LRANGE", K.changes .. args.log, args.first, args.first + args.most - 1) or {}
local wanted, found = args.code and sub(cjson.encode(args.code), 1, -2), {}
for _, entry in ipairs(entries) do
  if not wanted or find(entry, wanted, 1, true) then found[#found + 1] = entry end
end
return { found, #entries == args.most and 1 or 0 }
