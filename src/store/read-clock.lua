-- Reads what a process has to know of a shard before it uses the shard. It writes nothing, and works on any format.
-- Reply: now, the shard's id (nil if it has never had a leader), its format (nil if it is empty).
--#include ../redis/include/common.lua

local stored = call("HMGET", K.meta, "id", "format")
return { now, stored[1], stored[2] }
