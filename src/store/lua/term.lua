-- Begins, renews or ends a leader's term. The fence that a term is given must come with each of its commits.
-- ARGV: "begin", leader's name, lease, retention | "renew", fence, lease | "end", fence.
-- Reply: the fence, or nil if the term is over.
--#include shard

runEvenIfFull()
local action, fence = take(), take()
if action == "begin" then
  fence = digits(redis.call("HINCRBY", K.meta, "term", 1)) .. " " .. fence
  redis.call("HSET", K.meta, "format", FORMAT, "fence", fence, "retention", ARGV[4])
elseif not isLeader(fence) then
  return false
end
if action == "end" then
  redis.call("HDEL", K.meta, "fence")
  redis.call("DEL", K.leader)
  return false
end
redis.call("SET", K.leader, fence, "PX", ARGV[3])
return fence
