-- Lets go of held messages, and sends what follows from each in the same step. A repeat finds them gone.
-- KEYS[2...]: the lists to push to.
-- ARGV: worker, oldest end, then for each message: its ticket, what becomes of it ("done", "return" or "bury"), its
--   entry among the dead letters ("" unless buried), and a count followed by the place in KEYS and the text of each push.
-- Reply: for each message "settled", "gone" if the worker no longer held it, or the key that is not a list.
--#include held

runEvenIfFull()
requireType("hash", held, K.dead)
requireType("zset", K.deadOrder)
local isList = {}
for index = 2, #KEYS do isList[index] = canHold(KEYS[index], "list") end

local function settle(ticket, fate, entry, first, last)
  for at = first, last, 2 do
    local index = tonumber(ARGV[at])
    if not isList[index] then return KEYS[index] end
  end
  if fate == "return" then return putBack(held, ticket, newestEnd) and "settled" or "gone" end
  if fate == "bury" then
    local message = redis.call("HGET", held, ticket)
    if not message then return "gone" end
    local id = string.sub(redis.sha1hex(worker .. ticket), 1, 20)
    redis.call("HSET", K.dead, id, entry .. "\n" .. message)
    redis.call("ZADD", K.deadOrder, digits(now), id)
  end
  if redis.call("HDEL", held, ticket) == 0 then return "gone" end
  for at = first, last, 2 do redis.call(PUSH[newestEnd], KEYS[tonumber(ARGV[at])], ARGV[at + 1]) end
  return "settled"
end

local reply = {}
while position < #ARGV do
  local ticket, fate, entry, pushes = take(), take(), take(), tonumber(take())
  reply[#reply + 1] = settle(ticket, fate, entry, position + 1, position + pushes * 2)
  position = position + pushes * 2
end
return reply
