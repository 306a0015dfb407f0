-- Checks that this release can read the shard. It writes nothing.
-- Reply: now, the shard's id (nil if it has never had a leader).
--#include shard

return { now, call("HGET", K.meta, "id") }
