-- Checks the shard's stored format. Every shard script but ../read-clock.lua includes this, after ../script.ts has defined
-- `K` and `FORMAT`.
-- `args.format` is the format that the caller last saw. A caller must know of an upgrade that is under way, since it then
-- has to upgrade a code before it uses that code.
--#include ../../redis/include/common.lua

local storedFormat = call("HGET", K.meta, "format")
if storedFormat and storedFormat ~= FORMAT and storedFormat ~= args.format then
  return redis.error_reply("CARILLON_FORMAT " .. storedFormat)
end

local function isLeader(fence)
  return call("HGET", K.meta, "fence") == fence
end

-- Call this before the first write to a shard that may be empty.
local function stampFormat()
  if storedFormat then return end
  call("HSET", K.meta, "format", FORMAT)
  call("SET", K.retiredSchedules, "format " .. FORMAT)
  call("SET", K.retiredDue, "format " .. FORMAT)
  storedFormat = FORMAT
end
