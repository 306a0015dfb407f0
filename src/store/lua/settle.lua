-- Lets go of held messages, and sends what follows from each in the same step. A repeat finds them gone.
-- KEYS[2], KEYS[3]: the Go workers' set of delayed tasks, and Vecna's cache of it. KEYS[4...]: the lists to push to.
-- ARGV: worker, oldest end, where messages wait ("vecna", "machinery", or else beside the queue), then for each message:
--   its ticket; "return", "done", or its token if it is the scheduler's and has succeeded; its entry among the dead
--   letters ("" for none); and a count followed by the list's place in KEYS, the instant ("" for now), the task id and
--   the text of each message to send.
-- Reply: for each message 1, 0 if the worker no longer held it, or the key that has the wrong type.
--#include held

local MOST_DEAD_LETTERS = 10000
local protocol = take()
local waitsWithGo = protocol == "vecna" or protocol == "machinery"
runEvenIfFull()
requireType("hash", held)
-- What is to be pushed, for each key that can take it.
local pushes = {}
for index = 4, #KEYS do pushes[tostring(index)] = canHold(KEYS[index], "list") and {} end
local waitingRoom = waitsWithGo and KEYS[2] or K.later

local function bury(ticket, entry, message)
  local id = sub(redis.sha1hex(worker .. ticket), 1, 20)
  attempt("HSET", K.dead, id, #listOf(ticket) .. ":" .. listOf(ticket) .. entry .. "\n" .. message)
  attempt("ZADD", K.deadOrder, digits(now), id)
  if (attempt("ZCARD", K.deadOrder) or 0) > MOST_DEAD_LETTERS then attempt("HDEL", K.dead, call("ZPOPMIN", K.deadOrder)[1]) end
end

local function send(place, at, id, message)
  if at == "" then
    local messages = pushes[place]
    messages[#messages + 1] = message
  elseif waitsWithGo then
    call("ZADD", KEYS[2], at .. "000000", message)
    if protocol == "vecna" then attempt("HSET", KEYS[3], id, message) end
  else
    local list = KEYS[tonumber(place)]
    call("ZADD", K.later, at, #list .. ":" .. list .. message)
  end
end

-- The worker's lease ran out while it was at work, and the message went back on its queue. The success counts all the
-- same, and the copy is called off. A receipt that comes twice does no harm.
local function reportLate(token, first, last)
  local run, step, number = string.match(token, "^(%w+)%-(%d+)%-(%d+)$")
  local marks = K.withdrawn .. run
  if not isVoid(run, step, number) and attempt("HSET", marks, "void:" .. step, number) then
    -- Nothing sweeps for the copy, so the mark has to last until a claim reaches it.
    call("HINCRBY", marks, "held", 1)
    call("PEXPIRE", marks, LONG_MARK)
    attempt("PUBLISH", K.withdrawnChannel, "")
  end
  for at = first, last, 4 do send(ARGV[at], ARGV[at + 1], ARGV[at + 2], ARGV[at + 3]) end
end

local function settle(ticket, fate, entry, first, last)
  for at = first, last, 4 do
    if not pushes[ARGV[at]] then return KEYS[tonumber(ARGV[at])] end
    if ARGV[at + 1] ~= "" and not canHold(waitingRoom, "zset") then return waitingRoom end
  end
  if fate == "return" then return putBack(held, ticket, newestEnd) and 1 or 0 end
  local message = (anyCrashes or entry ~= "") and call("HGET", held, ticket)
  if call("HDEL", held, ticket) == 0 then
    if fate ~= "done" then reportLate(fate, first, last) end
    return 0
  end
  if anyCrashes then attempt("HDEL", K.crashes, redis.sha1hex(message)) end
  if entry ~= "" then bury(ticket, entry, message) end
  for at = first, last, 4 do send(ARGV[at], ARGV[at + 1], ARGV[at + 2], ARGV[at + 3]) end
  return 1
end

local reply = {}
while position < #ARGV do
  local first, last = position + 5, position + 4 + ARGV[position + 4] * 4
  reply[#reply + 1] = settle(ARGV[position + 1], ARGV[position + 2], ARGV[position + 3], first, last)
  position = last
end
for index = 4, #KEYS do callWithAll(PUSH[newestEnd], KEYS[index], pushes[tostring(index)] or {}) end
return reply
