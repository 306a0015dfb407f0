-- Marks messages as called off, for withdraw.lua and for Node workers.
-- ARGV: the marks' least lifetime, then run, field, value for each mark (see include/void.lua).
--#include queue-keys
--#include common

runEvenIfFull()
local lifetime = take()
while position < #ARGV do
  local key, field, value = K.withdrawn .. take(), take(), take()
  if not canHold(key, "hash") then call("DEL", key) end
  if (tonumber(call("HGET", key, field)) or 0) < tonumber(value) then call("HSET", key, field, value) end
  if call("PTTL", key) < tonumber(lifetime) then call("PEXPIRE", key, lifetime) end
end
attempt("PUBLISH", K.withdrawnChannel, "")
