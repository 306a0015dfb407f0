-- Begins, renews or ends a leader's term. The fence that a term is given must come with each of its commits.
-- Reply: the fence, or nil if the term is over.
--#include ../include/shard.lua

runEvenIfFull()
local action, fence = args.action, args.leader
if action == "begin" then
  stampFormat()
  call("HSETNX", K.meta, "id", args.shardId)
  if args.alerts then call("HSET", K.meta, "alerts", args.alerts) else call("HDEL", K.meta, "alerts") end
  fence = digits(call("HINCRBY", K.meta, "term", 1)) .. " " .. fence
elseif not isLeader(fence) then
  return false
end
if action == "end" then
  call("HDEL", K.meta, "fence", "lock")
  call("DEL", K.leader)
  return false
end
local retention = args.retention
call("HSET", K.meta, "fence", fence, "lock", args.lock, "retention", retention.results, "failureRetention", retention.failures)
call("SET", K.leader, fence, "PX", args.lease)
return fence
