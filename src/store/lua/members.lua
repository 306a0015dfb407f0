-- Notes that a scheduler lives, or with a lease of 0 that it has left.
-- ARGV: its name, its lease.
-- Reply: now, then the name and the end of the lease of each that lives.
--#include shard

runEvenIfFull()
local name, lease = take(), tonumber(take())
redis.call("ZADD", K.members, digits(now + lease), name)
redis.call("ZREMRANGEBYSCORE", K.members, "-inf", digits(now))
return { now, redis.call("ZRANGE", K.members, 0, -1, "WITHSCORES") }
