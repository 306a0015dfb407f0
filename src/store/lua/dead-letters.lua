-- Removes dead letters, and may put them back on the lists that they came from.
-- ARGV: the push command ("" to discard them), then their ids.
-- Reply: how many of the ids were dealt with, and how many letters were removed.
--#include queue-keys
--#include common
--#include void
--#include pages

runEvenIfFull()
local push, count = take(), 0
while position < #ARGV and bytesLeft > 0 do
  local id = take()
  local letter = push ~= "" and call("HGET", K.dead, id)
  if letter then
    local _, last, size = find(spend(letter), "^(%d+):")
    local message = sub(letter, find(letter, "\n", last + size + 1, true) + 1)
    if not takeIfVoid(message) then call(push, sub(letter, last + 1, last + size), message) end
  end
  call("ZREM", K.deadOrder, id)
  count = count + call("HDEL", K.dead, id)
end
return { position - 1, count }
