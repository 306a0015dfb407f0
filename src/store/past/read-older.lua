-- Reads members of a code's older runs by falling label, beginning below the member `before`.
--#include ../include/shard.lua

local from = args.before and "(" .. args.before or "+"
return callOrNil("ZREVRANGEBYLEX", K.older .. args.code, from, "-", "LIMIT", 0, args.most) or {}
