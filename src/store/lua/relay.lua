-- Pushes entries of an outbox to their list. For each epoch, a mark beside the queue holds the id of the last one, so a
-- repeat is dropped. Messages that have been called off are dropped too.
-- KEYS[2]: the list.
-- ARGV: the outbox's key, the push command ("" to push nothing), "1" if the outbox takes this server's memory too,
--   then id, epoch and message of each entry, in order.
-- Reply: the ids of the entries that were called off.
--#include queue-keys
--#include common
--#include void

local MARK_SECONDS = 30 * 86400
local outbox, push, isSameServer = take(), take(), take() == "1"
if push ~= "" then requireType("list", KEYS[2]) end
if push == "" or isSameServer then runEvenIfFull() else refuseIfFull() end

local function partsOf(id)
  local time, sequence = string.match(id, "^(%d+)%-(%d+)$")
  return { tonumber(time), tonumber(sequence) }
end

local marks, latest, messages, calledOff = {}, {}, {}, {}
while position < #ARGV do
  local id, epoch, message = take(), take(), take()
  marks[epoch] = marks[epoch] or partsOf(call("HGET", K.relayed .. epoch, outbox) or "0-0")
  local mark, entry = marks[epoch], partsOf(id)
  if entry[1] > mark[1] or (entry[1] == mark[1] and entry[2] > mark[2]) then
    latest[epoch] = id
    if takeIfVoid(message) then calledOff[#calledOff + 1] = id else messages[#messages + 1] = message end
  end
end
if push == "" then return calledOff end
callWithAll(push, KEYS[2], messages)
for epoch, id in pairs(latest) do
  call("HSET", K.relayed .. epoch, outbox, id)
  call("EXPIRE", K.relayed .. epoch, MARK_SECONDS)
end
return calledOff
