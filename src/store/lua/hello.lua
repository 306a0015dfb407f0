-- Checks that this release can read the shard. It writes nothing.
-- Reply: now.
--#include shard

return now
