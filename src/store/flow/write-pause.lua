-- Lists a queue as paused or, without an `entry`, takes it off the list. Each change raises the number that the commit
-- checks, so a leader that has not seen it can hand nothing over.
--#include ../include/shard.lua
--#include ../include/changes.lua

if call("HGET", K.paused, args.queueId) == (args.entry or false) then return nil end
runEvenIfFull()
stampFormat()
call("HINCRBY", K.meta, "pauses", 1)
if args.entry then call("HSET", K.paused, args.queueId, args.entry) else call("HDEL", K.paused, args.queueId) end
if args.change then recordChange("notable", args.change, {}) end
callOrNil("PUBLISH", K.flowChannel, "pauses")
return nil
