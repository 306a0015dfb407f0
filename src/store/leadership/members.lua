-- Renews a scheduler's entry in the list of live schedulers. A lease of 0 removes the entry.
-- Reply: the name and the end of the lease of each live scheduler.
--#include ../include/shard.lua

runEvenIfFull()
call("ZADD", K.members, digits(now + args.lease), args.name)
call("ZREMRANGEBYSCORE", K.members, "-inf", digits(now))
return call("ZRANGE", K.members, 0, -1, "WITHSCORES")
