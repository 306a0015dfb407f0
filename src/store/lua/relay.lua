-- Pushes entries of an outbox to their list. A mark beside the queue holds the id of the last one, so a repeat is dropped.
-- KEYS[2]: the list.
-- ARGV: the outbox's key, the push command, then id and message of each entry, in order.
--#include queue-keys
--#include common
--#include void

requireType("list", KEYS[2])
requireType("hash", K.relayed)
refuseIfFull()
local outbox, push = take(), take()
local function partsOf(id)
  local time, sequence = string.match(id, "^(%d+)%-(%d+)$")
  return tonumber(time), tonumber(sequence)
end

local markTime, markSequence = partsOf(call("HGET", K.relayed, outbox) or "0-0")
local messages, last = {}, nil
while position < #ARGV do
  local id, message = take(), take()
  local time, sequence = partsOf(id)
  if time > markTime or (time == markTime and sequence > markSequence) then
    last = id
    if not takeIfVoid(message) then messages[#messages + 1] = message end
  end
end
callWithAll(push, KEYS[2], messages)
if last then call("HSET", K.relayed, outbox, last) end
