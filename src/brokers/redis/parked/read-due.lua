-- Reads what is due in the Go workers' own set of delayed tasks, whose scores are in nanoseconds.
-- Reply: the milliseconds until the first message left out is due (nil if none), the messages.
--#include ../../../redis/include/common.lua
--#include ../../../redis/include/pages.lua

local offset, most = args.offset, args.most
local messages = readSorted(args.delayed, digits(now) .. "000000", offset, most)
local following = call("ZRANGE", args.delayed, offset + #messages, offset + #messages, "WITHSCORES")[2]
return { following and math.max(0, math.min(60000, math.ceil(following / 1e6) - now)) or false, messages }
