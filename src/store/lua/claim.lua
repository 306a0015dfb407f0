-- Moves the oldest messages of a queue into a worker's hands.
-- KEYS[2...]: the queue's lists, most urgent first.
-- ARGV: worker, oldest end, the number of this claim, how many, the worker's lease.
-- Reply: now, then ticket and message of each.
--#include held

local claim, wanted, lease = take(), tonumber(take()), tonumber(take())
requireType("hash", held)
requireType("zset", K.workers)
requireType("list", unpack(KEYS, 2))

local claimed = {}
for index = 2, #KEYS do
  while #claimed < wanted * 2 do
    local messages = redis.call(oldestEnd == "LEFT" and "LPOP" or "RPOP", KEYS[index], wanted - #claimed / 2)
    if not messages then break end
    for _, message in ipairs(messages) do
      local size = #claimed
      if not takeIfVoid(message) then
        claimed[size + 1], claimed[size + 2] = claim .. ":" .. size / 2 .. ":" .. KEYS[index], message
      end
    end
  end
end
if #claimed > 0 then
  callWithAll("HSET", held, claimed)
  redis.call("ZADD", K.workers, digits(now + lease), worker)
end
return { now, claimed }
