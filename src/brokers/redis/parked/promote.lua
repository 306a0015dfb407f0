-- Moves messages from the Go workers' set of delayed tasks to their queues, byte for byte. Only the client that removes
-- a message from the set pushes it, and the workers' own pollers WATCH the set, so no message is pushed twice.
-- A message that Carillon sent comes with the key of its run's `marks`, and is dropped if that run has been cancelled.
-- Reply: how many messages were left in the set because their queue is not a list.
--#include ../../../redis/include/common.lua

runEvenIfFull()
local isList, left = {}, 0
for _, parked in ipairs(args.due) do
  local queue = parked.queue
  if isList[queue] == nil then isList[queue] = canHold(queue, "list") end
  if not isList[queue] then
    left = left + 1
  elseif call("ZREM", args.delayed, parked.message) == 1 then
    callOrNil("HDEL", args.cache, parked.id)
    if not parked.marks or callOrNil("HEXISTS", parked.marks, "*") ~= 1 then call("RPUSH", queue, parked.message) end
  end
end
return left
