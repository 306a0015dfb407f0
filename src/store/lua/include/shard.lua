--#include shard-keys
--#include common

local storedFormat = call("HGET", K.meta, "format")
if storedFormat and storedFormat ~= FORMAT then return redis.error_reply("CARILLON_FORMAT " .. storedFormat) end

local function isLeader(fence)
  return call("HGET", K.meta, "fence") == fence
end
