-- Finds a place in the due set.

-- Compares bytes, as Redis does in a sorted set. Lua's own comparison would follow the server's locale.
local function isAfter(one, other)
  for at = 1, math.min(#one, #other) do
    if string.byte(one, at) ~= string.byte(other, at) then return string.byte(one, at) > string.byte(other, at) end
  end
  return #one > #other
end

-- The rank of the first entry that sorts after the pair (`score`, `code`). That pair need not be in the set.
local function rankAfter(score, code)
  local low, high = call("ZCOUNT", K.due, "-inf", "(" .. score), call("ZCOUNT", K.due, "-inf", score)
  while low < high do
    local middle = math.floor((low + high) / 2)
    if isAfter(call("ZRANGE", K.due, middle, middle)[1], code) then high = middle else low = middle + 1 end
  end
  return low
end
