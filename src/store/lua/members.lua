-- Notes that a scheduler lives, or with a lease of 0 that it has left.
-- ARGV: its name, its lease.
-- Reply: now, then the name and the end of the lease of each that lives.
--#include shard

runEvenIfFull()
local name, lease = take(), tonumber(take())
call("ZADD", K.members, digits(now + lease), name)
call("ZREMRANGEBYSCORE", K.members, "-inf", digits(now))
return { now, call("ZRANGE", K.members, 0, -1, "WITHSCORES") }
