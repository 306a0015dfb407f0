-- Removes messages from a worker's hash, and sends their dispatches in the same step. A repeat finds the messages gone.
-- Reply: for each message, 1 if it was settled, 0 if the worker no longer held it, or the key that has the wrong type.
--#include ../include/held.lua

local MOST_DEAD_LETTERS = 10000
local waitingSet = args.delayed or K.later
runEvenIfFull()
requireType("hash", held)

-- `pushes` has the messages to push to each list, or false if the key is not a list. Every list is looked at before
-- the first write, because Redis does not undo a script that an ACL stops halfway.
local pushes = {}
for _, list in ipairs(args.lists) do pushes[list] = canHold(list, "list") and {} end

local function addDeadLetter(ticket, entry, message)
  local id = sub(redis.sha1hex(worker .. ticket), 1, 20)
  callOrNil("HSET", K.dead, id, #listOf(ticket) .. ":" .. listOf(ticket) .. entry .. "\n" .. message)
  callOrNil("ZADD", K.deadOrder, digits(now), id)
  if (callOrNil("ZCARD", K.deadOrder) or 0) > MOST_DEAD_LETTERS then callOrNil("HDEL", K.dead, call("ZPOPMIN", K.deadOrder)[1]) end
end

local function send(dispatch)
  local list, at, message = dispatch.list, dispatch.at, dispatch.message
  if not at then
    local messages = pushes[list]
    messages[#messages + 1] = message
  elseif args.delayed then
    call("ZADD", args.delayed, at .. "000000", message)
    if args.cache then callOrNil("HSET", args.cache, dispatch.id, message) end
  else
    call("ZADD", K.later, at, #list .. ":" .. list .. message)
  end
end

-- The worker's lease ran out while it ran the task, and the message went back on its queue. The success still counts,
-- so the copy on the queue is called off. A receipt that arrives twice does no harm.
local function callOffCopy(token)
  local run, step, number = string.match(token, "^(%w+)%-(%d+)%-(%d+)$")
  local marks = K.withdrawn .. run
  if not isCalledOff(run, step, number) and callOrNil("HSET", marks, "void:" .. step, number) then
    -- No sweep looks for the copy, so the mark has to last until a claim reaches the copy and drops it.
    call("HINCRBY", marks, "held", 1)
    call("PEXPIRE", marks, args.longMark)
    callOrNil("PUBLISH", K.withdrawnChannel, "")
  end
end

-- Returns 1 if the worker held the message, and 0 if not.
local function letGo(ticket, success, deadLetter)
  local message = (anyCrashes or deadLetter) and call("HGET", held, ticket)
  if call("HDEL", held, ticket) == 0 then
    if success then callOffCopy(success) end
    return 0
  end
  if anyCrashes then callOrNil("HDEL", K.crashes, redis.sha1hex(message)) end
  if deadLetter then addDeadLetter(ticket, deadLetter, message) end
  return 1
end

local function settle(settlement)
  local ticket, dispatches = settlement.ticket, settlement.dispatches
  for index = 1, #dispatches do
    if not pushes[dispatches[index].list] then return dispatches[index].list end
    if dispatches[index].at and not canHold(waitingSet, "zset") then return waitingSet end
  end
  if settlement.fate == "return" then return putBack(held, ticket, newestEnd) and 1 or 0 end

  local wasHeld = letGo(ticket, settlement.success, settlement.deadLetter)
  if wasHeld == 1 or settlement.success then
    for index = 1, #dispatches do send(dispatches[index]) end
  end
  return wasHeld
end

local reply, successes, inbox = {}, args.successes, args.lists[1]
for at = 1, successes.count do reply[at] = pushes[inbox] and letGo(successes.ticket[at], successes.token[at]) or inbox end
if successes.count > 0 and pushes[inbox] then pushes[inbox] = successes.receipt end
for index, settlement in ipairs(args.settlements) do reply[index] = settle(settlement) end
for _, list in ipairs(args.lists) do callWithAll(PUSH[newestEnd], list, pushes[list] or {}) end
return reply
