-- On a Cluster: moves messages from the Go workers' set of delayed tasks to a hash in its slot, where each stays until
-- it has been pushed. Whoever removes a message from the set is the one to push it, as in promote-parked.lua.
-- KEYS[2]: the set. ARGV: a name for the call, then the messages.
-- Reply: {ticket, message, ...} for all that the hash holds, whoever put it there.
--#include queue-keys
--#include common

local MOST_HELD = 1000
requireType("hash", K.moving)
runEvenIfFull()
local name = take()
while position < #ARGV and call("HLEN", K.moving) < MOST_HELD do
  local message = take()
  if call("ZREM", KEYS[2], message) == 1 then call("HSET", K.moving, string.format("%s:%04d", name, position), message) end
end
return call("HGETALL", K.moving)
