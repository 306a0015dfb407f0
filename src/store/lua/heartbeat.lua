-- Renews a worker's lease on a queue, and puts back what nobody is working on: messages whose claim never reached
-- this worker or that it has given up, and all that dead workers held.
-- ARGV: worker, oldest end, lease (0 to leave), the instant of its last beat, how soon after that it may salvage,
--   the count of crashes up to which a salvage adds one,
--   the first claim whose reply the worker still awaits, then ticket, run, step and attempt of each message in its
--   hands (the last three "" for a foreign message).
-- Reply: now, how many messages were salvaged, then {ticket, "canceled", "timeout" or "salvaged", ...} for those
--   that the worker should drop, then 1 if Redis has forgotten its last beat, then 1 if there may be more to put back.
--#include held

runEvenIfFull()
requireType("zset", K.workers)
local lease, lastBeat, salvageWithin = tonumber(take()), tonumber(take()), tonumber(take())
local mostCrashes, awaited = tonumber(take()), tonumber(take())
-- A primary that has taken over without this worker's last beat may lack those of other workers that live.
local isForgotten = (tonumber(attempt("GET", K.beat .. worker) or "") or 0) < lastBeat
call("SET", K.beat .. worker, digits(now), "PX", digits(lease + 60000))
local known, calledOff = {}, {}
while position < #ARGV do
  local ticket, run, step, number = take(), take(), take(), take()
  known[ticket] = true
  if call("HEXISTS", held, ticket) == 0 then
    calledOff[#calledOff + 1] = ticket
    calledOff[#calledOff + 1] = "salvaged"
  elseif run ~= "" and isVoid(run, step, number) then
    calledOff[#calledOff + 1] = ticket
    calledOff[#calledOff + 1] = call("HEXISTS", K.withdrawn .. run, "*") == 1 and "canceled" or "timeout"
    -- A handler can hang for longer than its marks were meant to last.
    if call("TTL", K.withdrawn .. run) < 300 then call("PEXPIRE", K.withdrawn .. run, LONG_MARK) end
  end
end

for _, ticket in ipairs(call("HKEYS", held)) do
  if bytesLeft <= 0 then break end
  if not known[ticket] and tonumber(string.match(ticket, "^%d+")) < awaited then putBack(held, ticket, oldestEnd) end
end
if lease == 0 and call("EXISTS", held) == 0 then
  call("ZREM", K.workers, worker)
  call("DEL", K.beat .. worker)
else
  call("ZADD", K.workers, digits(now + lease), worker)
end

local salvaged = 0
local maySalvage = salvageWithin > 0 and now < lastBeat + salvageWithin and not isForgotten
local expired = maySalvage and call("ZRANGEBYSCORE", K.workers, "-inf", "(" .. digits(now), "LIMIT", 0, 100)
for _, dead in ipairs(expired or {}) do
  local hash = K.held .. dead
  for _, ticket in ipairs(salvaged < 500 and bytesLeft > 0 and attempt("HKEYS", hash) or {}) do
    local message = salvaged < 500 and bytesLeft > 0 and call("HGET", hash, ticket)
    if message and putBack(hash, ticket, oldestEnd) then
      if crashesOf(message) < mostCrashes then addCrashes(message, 1) end
      salvaged = salvaged + 1
    end
  end
  if (attempt("HLEN", hash) or 0) == 0 then call("ZREM", K.workers, dead) end
end
return { now, salvaged, calledOff, isForgotten and 1 or 0, bytesLeft <= 0 and 1 or 0 }
