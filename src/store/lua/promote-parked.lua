-- Moves messages from the Go workers' set of delayed tasks to their queues, byte for byte. Whoever removes a message
-- from the set is the one to push it, and the workers' own pollers watch the set, so none is pushed twice.
-- KEYS: the set, Vecna's cache of it, then the queues.
-- ARGV: for each message: its queue's place in KEYS, its id, the key of its run's marks ("" if it is not Carillon's),
--   and the message.
-- Reply: how many were left because their queue is not a list.
--#include common

runEvenIfFull()
local isList, left = {}, 0
for index = 3, #KEYS do isList[index] = canHold(KEYS[index], "list") end
while position < #ARGV do
  local index, id, marks, message = tonumber(take()), take(), take(), take()
  if not isList[index] then
    left = left + 1
  elseif call("ZREM", KEYS[1], message) == 1 then
    attempt("HDEL", KEYS[2], id)
    if marks == "" or attempt("HEXISTS", marks, "*") ~= 1 then call("RPUSH", KEYS[index], message) end
  end
end
return left
