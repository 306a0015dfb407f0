-- Reads the entries of the due set that sort after the pair (`due`, `code`). That pair need not be in the set.
-- Reply: code, score, ...
--#include ../include/shard.lua

local score, code, most = args.due, args.code, args.most
-- Compares bytes, as Redis does in a sorted set. Lua's own comparison would follow the server's locale.
local function isAfter(other)
  for at = 1, math.min(#other, #code) do
    if string.byte(other, at) ~= string.byte(code, at) then return string.byte(other, at) > string.byte(code, at) end
  end
  return #other > #code
end

local low, high = call("ZCOUNT", K.due, "-inf", "(" .. score), call("ZCOUNT", K.due, "-inf", score)
while low < high do
  local middle = math.floor((low + high) / 2)
  if isAfter(call("ZRANGE", K.due, middle, middle)[1]) then high = middle else low = middle + 1 end
end
return call("ZRANGE", K.due, low, low + most - 1, "WITHSCORES")
