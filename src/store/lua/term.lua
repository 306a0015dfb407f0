-- Begins, renews or ends a leader's term. The fence that a term is given must come with each of its commits.
-- ARGV: "begin" with the leader's name, or "renew" or "end" with its fence; its lease; the value of its lock if the
--   leader is listening on its channel of presence, else ""; retention; with "begin", an id for a shard that has none.
-- Reply: the fence, or nil if the term is over.
--#include shard

runEvenIfFull()
local action, fence, lease, lock, retention = take(), take(), take(), take(), take()
if action == "begin" then
  call("HSETNX", K.meta, "id", take())
  fence = digits(call("HINCRBY", K.meta, "term", 1)) .. " " .. fence
elseif not isLeader(fence) then
  return false
end
if action == "end" then
  call("HDEL", K.meta, "fence", "lock")
  call("DEL", K.leader)
  return false
end
call("HSET", K.meta, "format", FORMAT, "fence", fence, "lock", lock, "retention", retention)
call("SET", K.leader, fence, "PX", lease)
return fence
