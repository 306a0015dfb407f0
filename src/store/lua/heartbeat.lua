-- Renews a worker's lease on a queue, and puts back what nobody is working on: messages whose claim never reached
-- this worker, and all that dead workers held.
-- ARGV: worker, oldest end, lease (0 to leave), the first claim whose reply the worker still awaits, then ticket, run,
--   step and attempt of each message in its hands (the last three "" for a foreign message).
-- Reply: now, how many messages were salvaged from dead workers, the tickets of those that have been called off.
--#include held

runEvenIfFull()
requireType("zset", K.workers)
local lease, awaited = tonumber(take()), tonumber(take())
local known, calledOff = {}, {}
while position < #ARGV do
  local ticket, run, step, number = take(), take(), take(), take()
  known[ticket] = true
  if run ~= "" and isVoid(run, step, number) then calledOff[#calledOff + 1] = ticket end
end

for _, ticket in ipairs(redis.call("HKEYS", held)) do
  if not known[ticket] and tonumber(string.match(ticket, "^%d+")) < awaited then putBack(held, ticket, oldestEnd) end
end
if lease == 0 and redis.call("EXISTS", held) == 0 then
  redis.call("ZREM", K.workers, worker)
else
  redis.call("ZADD", K.workers, digits(now + lease), worker)
end

local salvaged = 0
for _, dead in ipairs(redis.call("ZRANGEBYSCORE", K.workers, "-inf", "(" .. digits(now), "LIMIT", 0, 10)) do
  for _, ticket in ipairs(attempt("HKEYS", K.held .. dead) or {}) do
    if salvaged < 1000 and putBack(K.held .. dead, ticket, oldestEnd) then salvaged = salvaged + 1 end
  end
  if (attempt("HLEN", K.held .. dead) or 0) == 0 then redis.call("ZREM", K.workers, dead) end
end
return { now, salvaged, calledOff }
