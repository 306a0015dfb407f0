-- Removes dead letters. If `push` names a command, their messages go back on the lists that they came from.
-- Reply: how many of the ids were dealt with, and how many letters were removed.
--#include ../../../redis/include/common.lua
--#include ../include/marks.lua
--#include ../../../redis/include/pages.lua

runEvenIfFull()
local push, dealtWith, count = args.push, 0, 0
for _, id in ipairs(args.ids) do
  if bytesLeft <= 0 then break end
  dealtWith = dealtWith + 1
  local letter = push and call("HGET", K.dead, id)
  if letter then
    local _, last, size = find(spend(letter), "^(%d+):")
    local message = sub(letter, find(letter, "\n", last + size + 1, true) + 1)
    if not takeIfCalledOff(message) then call(push, sub(letter, last + 1, last + size), message) end
  end
  call("ZREM", K.deadOrder, id)
  count = count + call("HDEL", K.dead, id)
end
return { dealtWith, count }
