-- Lets go of held messages, and sends what follows from each in the same step. A repeat finds them gone.
-- KEYS[2], KEYS[3]: the Go workers' set of delayed tasks, and Vecna's cache of it. KEYS[4...]: the lists to push to.
-- ARGV: worker, oldest end, where messages wait ("vecna", "machinery", or else beside the queue), then for each message:
--   its ticket, "return" or "done", its entry among the dead letters ("" for none), and a count followed by the list's
--   place in KEYS, the instant ("" for now), the task id and the text of each message to send.
-- Reply: for each message "settled", "gone" if the worker no longer held it, or the key that has the wrong type.
--#include held

local MOST_DEAD_LETTERS = 10000
local protocol = take()
local waitsWithGo = protocol == "vecna" or protocol == "machinery"
runEvenIfFull()
requireType("hash", held)
local isList = {}
for index = 4, #KEYS do isList[index] = canHold(KEYS[index], "list") end

local function bury(ticket, entry, message)
  local id = string.sub(redis.sha1hex(worker .. ticket), 1, 20)
  attempt("HSET", K.dead, id, #listOf(ticket) .. ":" .. listOf(ticket) .. entry .. "\n" .. message)
  attempt("ZADD", K.deadOrder, digits(now), id)
  if (attempt("ZCARD", K.deadOrder) or 0) > MOST_DEAD_LETTERS then attempt("HDEL", K.dead, redis.call("ZPOPMIN", K.deadOrder)[1]) end
end

local function send(list, at, id, message)
  if at == "" then
    redis.call(PUSH[newestEnd], list, message)
  elseif waitsWithGo then
    redis.call("ZADD", KEYS[2], at .. "000000", message)
    if protocol == "vecna" then attempt("HSET", KEYS[3], id, message) end
  else
    redis.call("ZADD", K.later, at, #list .. ":" .. list .. message)
  end
end

local function settle(ticket, fate, entry, first, last)
  for at = first, last, 4 do
    local index, waitingRoom = tonumber(ARGV[at]), waitsWithGo and KEYS[2] or K.later
    if not isList[index] then return KEYS[index] end
    if ARGV[at + 1] ~= "" and not canHold(waitingRoom, "zset") then return waitingRoom end
  end
  if fate == "return" then return putBack(held, ticket, newestEnd) and "settled" or "gone" end
  local message = (anyCrashes or entry ~= "") and redis.call("HGET", held, ticket)
  if redis.call("HDEL", held, ticket) == 0 then return "gone" end
  if anyCrashes then attempt("HDEL", K.crashes, redis.sha1hex(message)) end
  if entry ~= "" then bury(ticket, entry, message) end
  for at = first, last, 4 do send(KEYS[tonumber(ARGV[at])], ARGV[at + 1], ARGV[at + 2], ARGV[at + 3]) end
  return "settled"
end

local reply = {}
while position < #ARGV do
  local ticket, fate, entry, count = take(), take(), take(), tonumber(take())
  reply[#reply + 1] = settle(ticket, fate, entry, position + 1, position + count * 4)
  position = position + count * 4
end
return reply
