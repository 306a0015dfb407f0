-- On a Cluster, moves messages from the Go workers' set of delayed tasks to a hash in the same slot, where each stays
-- until it has been pushed. As in promote.lua, only a message that this script removes from the set is moved.
-- Reply: {ticket, message, ...} for everything in the hash, including messages that other callers put there.
--#include ../../../redis/include/common.lua

local MOST_HELD = 1000
requireType("hash", K.moving)
runEvenIfFull()
for index, message in ipairs(args.messages) do
  if call("HLEN", K.moving) >= MOST_HELD then break end
  local ticket = string.format("%s:%04d", args.callId, index)
  if call("ZREM", args.delayed, message) == 1 then call("HSET", K.moving, ticket, message) end
end
return call("HGETALL", K.moving)
