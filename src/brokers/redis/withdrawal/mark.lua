-- Marks messages as called off, for sweep.lua and for Node workers.
-- The marks last for `lifetime` at least. ../include/marks.lua explains their fields.
--#include ../../../redis/include/common.lua

runEvenIfFull()
local lifetime = args.lifetime
for _, mark in ipairs(args.marks) do
  local key, field, value = K.withdrawn .. mark.runId, mark.field, mark.value
  if not canHold(key, "hash") then call("DEL", key) end
  if (tonumber(call("HGET", key, field)) or 0) < tonumber(value) then call("HSET", key, field, value) end
  if call("PTTL", key) < tonumber(lifetime) then call("PEXPIRE", key, lifetime) end
end
callOrNil("PUBLISH", K.withdrawnChannel, "")
