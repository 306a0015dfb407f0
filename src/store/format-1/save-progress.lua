-- Saves how far the upgrade has got, unless another caller has finished the `pass`. Without `next`, the upgrade is over.
--#include ../include/shard.lua

local saved = call("HGET", K.meta, "upgrade")
if storedFormat ~= UPGRADING or (saved and cjson.decode(saved).pass or 0) ~= args.pass then return end
runEvenIfFull()
if args.next then return call("HSET", K.meta, "upgrade", args.next) end
call("HSET", K.meta, "format", FORMAT)
call("HDEL", K.meta, "upgrade")
