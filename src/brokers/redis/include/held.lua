-- A Node worker keeps each message that it has claimed in its own hash, until the outcome is recorded. The field is the
-- message's ticket: "<number of the claim>:<index in the claim>:<the list that it came from>".
--#include ../../../redis/include/common.lua
--#include marks.lua
--#include ../../../redis/include/pages.lua

local worker, oldestEnd = args.worker, args.oldestEnd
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
  if message and not takeIfCalledOff(spend(message)) then call(PUSH[listEnd], listOf(ticket), message) end
  call("HDEL", hash, ticket)
  return true
end

-- A message's crash count is the number of workers that died while they held it.
local anyCrashes = call("EXISTS", K.crashes) == 1
local function crashesOf(message)
  return anyCrashes and tonumber(callOrNil("HGET", K.crashes, redis.sha1hex(message)) or "") or 0
end

local function addCrashes(message, count)
  anyCrashes = true
  callOrNil("HINCRBY", K.crashes, redis.sha1hex(message), count)
  call("EXPIRE", K.crashes, 7 * 86400)
end
