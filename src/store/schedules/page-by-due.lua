-- Reads the entries of the due set that sort after the pair (`due`, `code`).
-- Reply: code, score, ...
--#include ../include/shard.lua
--#include ../include/due-rank.lua

local first = rankAfter(args.due, args.code)
return call("ZRANGE", K.due, first, first + args.most - 1, "WITHSCORES")
