-- Begins the upgrade of a shard. From this moment every script of format 1 fails, and so does a read of its schedules.
-- Without `takesOver`, it does nothing while a leader of format 1 lives, since no other leader might be there to follow.
-- Reply: "begun", "led" or nil if the shard is not in format 1.
--#include ../include/shard.lua

if storedFormat ~= args.previous then return false end
if not args.takesOver and call("EXISTS", K.leader) == 1 then return "led" end
runEvenIfFull()
local function retire(old, new)
  if call("EXISTS", old) == 1 then call("RENAME", old, new) end
  call("SET", old, "format " .. FORMAT)
end
retire(K.retiredSchedules, K.schedules)
retire(K.retiredDue, K.due)
call("HSET", K.meta, "format", UPGRADING)
call("HDEL", K.meta, "fence", "lock")
call("DEL", K.leader, K.members)
-- The old release cannot finish the cancels that it has begun, so they count as abandoned from now on.
callOrNil("ZUNIONSTORE", K.cancels, 1, K.cancels, "WEIGHTS", 0)
return "begun"
