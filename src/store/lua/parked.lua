-- Reads what is due in the Go workers' own set of delayed tasks, whose scores are in nanoseconds.
-- KEYS: the set. ARGV: how many to pass over, how many to read.
-- Reply: the milliseconds until the first one left out is due (nil if none), the messages.
--#include common
--#include pages

local offset, most = tonumber(take()), tonumber(take())
local messages = readSorted(KEYS[1], digits(now) .. "000000", offset, most)
local following = call("ZRANGE", KEYS[1], offset + #messages, offset + #messages, "WITHSCORES")[2]
return { following and math.max(0, math.min(60000, math.ceil(following / 1e6) - now)) or false, messages }
