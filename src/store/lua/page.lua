-- Reads the due set on from a position, which need not be in it.
-- ARGV: the score and the code after which to begin, how many.
-- Reply: code, score, ...
--#include shard

local score, code, most = take(), take(), tonumber(take())
-- Lua compares text by the server's locale, and Redis by bytes.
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
