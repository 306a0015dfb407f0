-- Pushes entries of an outbox to their list. For each epoch, a hash beside the queue holds the id of the last entry
-- that was pushed, so a repeated entry is dropped. Messages that have been called off are dropped too.
-- If `push` names no command, nothing is pushed, and the called-off messages are only recorded as taken back.
-- `isSameServer` means that the outbox is on this server too, so moving a message out of it needs no more memory.
-- Reply: the ids of the entries that were called off.
--#include ../../redis/include/common.lua
--#include include/marks.lua

local REMEMBER_SECONDS = 30 * 86400
local outbox, push, isSameServer = args.outbox, args.push, args.isSameServer
if push then requireType("list", args.list) end
if not push or isSameServer then runEvenIfFull() else refuseIfFull() end

local function partsOf(id)
  local time, sequence = string.match(id, "^(%d+)%-(%d+)$")
  return { tonumber(time), tonumber(sequence) }
end

local lastPushed, latest, messages, calledOff = {}, {}, {}, {}
for _, given in ipairs(args.entries) do
  local id, epoch, message = given.id, given.epoch, given.message
  lastPushed[epoch] = lastPushed[epoch] or partsOf(call("HGET", K.relayed .. epoch, outbox) or "0-0")
  local last, entry = lastPushed[epoch], partsOf(id)
  if entry[1] > last[1] or (entry[1] == last[1] and entry[2] > last[2]) then
    latest[epoch] = id
    if takeIfCalledOff(message) then calledOff[#calledOff + 1] = id else messages[#messages + 1] = message end
  end
end
if not push then return calledOff end
callWithAll(push, args.list, messages)
for epoch, id in pairs(latest) do
  call("HSET", K.relayed .. epoch, outbox, id)
  call("EXPIRE", K.relayed .. epoch, REMEMBER_SECONDS)
end
return calledOff
