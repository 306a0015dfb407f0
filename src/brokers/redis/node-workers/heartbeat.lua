-- Renews a worker's lease on a queue, and puts back the messages that nobody is working on: those whose claim reply
-- never reached this worker, those that it has released, and all that dead workers held.
-- Reply: now, how many messages were salvaged, {ticket, "canceled" or "timeout" or "salvaged", ...} for the messages
--   that the worker should drop, 1 if Redis has lost the worker's last heartbeat, 1 if there may be more to put back.
--#include ../include/held.lua

runEvenIfFull()
requireType("zset", K.workers)
local lease, lastBeat, salvageWithin = args.lease, args.lastBeat, args.salvageWithin

-- If a failover lost this worker's last heartbeat, other live workers' may be lost too, so salvaging is not safe.
local isForgotten = (tonumber(callOrNil("GET", K.beat .. worker) or "") or 0) < lastBeat
call("SET", K.beat .. worker, digits(now), "PX", digits(lease + 60000))
call("SET", K.speaks .. worker, args.protocol, "PX", digits(lease + 60000))
local known, calledOff = {}, {}
for _, message in ipairs(args.held) do
  local ticket, run = message.ticket, message.runId
  known[ticket] = true
  if call("HEXISTS", held, ticket) == 0 then
    calledOff[#calledOff + 1] = ticket
    calledOff[#calledOff + 1] = "salvaged"
  elseif run and isCalledOff(run, message.step, message.attempt) then
    calledOff[#calledOff + 1] = ticket
    calledOff[#calledOff + 1] = call("HEXISTS", K.withdrawn .. run, "*") == 1 and "canceled" or "timeout"
    -- A handler can hang for longer than its marks would last, so the marks are extended.
    if call("TTL", K.withdrawn .. run) < 300 then call("PEXPIRE", K.withdrawn .. run, args.longMark) end
  end
end

for _, ticket in ipairs(call("HKEYS", held)) do
  if bytesLeft <= 0 then break end
  if not known[ticket] and tonumber(string.match(ticket, "^%d+")) < args.awaitedClaim then putBack(held, ticket, oldestEnd) end
end
if lease == 0 and call("EXISTS", held) == 0 then
  call("ZREM", K.workers, worker)
  call("DEL", K.beat .. worker, K.speaks .. worker)
else
  call("ZADD", K.workers, digits(now + lease), worker)
end

local salvaged = 0
local maySalvage = salvageWithin > 0 and now < lastBeat + salvageWithin and not isForgotten
local expired = maySalvage and call("ZRANGEBYSCORE", K.workers, "-inf", "(" .. digits(now), "LIMIT", 0, 100)
for _, dead in ipairs(expired or {}) do
  local hash = K.held .. dead
  for _, ticket in ipairs(salvaged < 500 and bytesLeft > 0 and callOrNil("HKEYS", hash) or {}) do
    local message = salvaged < 500 and bytesLeft > 0 and call("HGET", hash, ticket)
    if message and putBack(hash, ticket, oldestEnd) then
      if crashesOf(message) < args.mostCrashes then addCrashes(message, 1) end
      salvaged = salvaged + 1
    end
  end
  if (callOrNil("HLEN", hash) or 0) == 0 then call("ZREM", K.workers, dead) end
end
return { now, salvaged, calledOff, isForgotten and 1 or 0, bytesLeft <= 0 and 1 or 0 }
