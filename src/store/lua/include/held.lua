-- A Node worker keeps each message that it has taken in a hash of its own, until the outcome is recorded. The field is
-- the message's ticket: "<number of the claim>:<place in the claim>:<the list that it came from>".
--#include queue-keys
--#include common
--#include void

local worker, oldestEnd = take(), take()
local held = K.held .. worker
local PUSH = { LEFT = "LPUSH", RIGHT = "RPUSH" }
local newestEnd = oldestEnd == "LEFT" and "RIGHT" or "LEFT"

-- Returns a held message to its list, unless it has been called off. False if the list's key is not a list.
local function putBack(hash, ticket, listEnd)
  local list = string.match(ticket, "^%d+:%d+:(.*)$")
  if not canHold(list, "list") then return false end
  local message = redis.call("HGET", hash, ticket)
  if message and not takeIfVoid(message) then redis.call(PUSH[listEnd], list, message) end
  redis.call("HDEL", hash, ticket)
  return true
end
