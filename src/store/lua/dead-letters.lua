-- Removes dead letters, and may put them back on the lists that they came from.
-- ARGV: the push command ("" to discard them), then their ids.
-- Reply: how many were removed.
--#include queue-keys
--#include common
--#include void

runEvenIfFull()
local push, count = take(), 0
while position < #ARGV do
  local id = take()
  local letter = redis.call("HGET", K.dead, id)
  if letter and push ~= "" then
    local _, last, size = string.find(letter, "^(%d+):")
    local message = string.sub(letter, string.find(letter, "\n", last + size + 1, true) + 1)
    if not takeIfVoid(message) then redis.call(push, string.sub(letter, last + 1, last + size), message) end
  end
  redis.call("ZREM", K.deadOrder, id)
  count = count + redis.call("HDEL", K.dead, id)
end
return count
