-- A Node worker keeps each message that it has taken in a hash of its own, until the outcome is recorded. The field is
-- the message's ticket: "<number of the claim>:<place in the claim>:<the list that it came from>".
--#include queue-keys
--#include common
--#include void
--#include pages

local worker, oldestEnd = take(), take()
local held = K.held .. worker
local PUSH = { LEFT = "LPUSH", RIGHT = "RPUSH" }
local newestEnd = oldestEnd == "LEFT" and "RIGHT" or "LEFT"

local function listOf(ticket)
  return string.match(ticket, "^%d+:%d+:(.*)$")
end

-- Returns a held message to its list, unless it has been called off. False if the list's key is not a list.
local function putBack(hash, ticket, listEnd)
  if not canHold(listOf(ticket), "list") then return false end
  local message = call("HGET", hash, ticket)
  if message and not takeIfVoid(spend(message)) then call(PUSH[listEnd], listOf(ticket), message) end
  call("HDEL", hash, ticket)
  return true
end

-- How many workers have died while they held a message.
local anyCrashes = call("EXISTS", K.crashes) == 1
local function crashesOf(message)
  return anyCrashes and tonumber(attempt("HGET", K.crashes, redis.sha1hex(message)) or "") or 0
end

local function addCrashes(message, count)
  anyCrashes = true
  attempt("HINCRBY", K.crashes, redis.sha1hex(message), count)
  call("EXPIRE", K.crashes, 7 * 86400)
end
