-- Removes the messages that have been called off from one stretch of a list.
-- Reply: the offset of the next stretch (-1 if the list ends here), the count of removals, the tokens removed.
--#include ../../../redis/include/common.lua
--#include ../include/marks.lua
--#include ../../../redis/include/pages.lua

local list, fromLeft, offset, removalsBefore = args.list, args.fromLeft, args.offset, args.removals
local removals = tonumber(callOrNil("GET", K.removals) or "") or 0
if not canHold(list, "list") then return { -1, removals, {} } end
runEvenIfFull()

-- Messages that sweep.ts intercepted on their way to a worker go back to the front of the list, where they came from.
while callOrNil("LMOVE", K.caught, list, "RIGHT", "LEFT") do end

-- Another sweep's removals may have shifted the remaining messages towards this end, so the offset moves back.
if removalsBefore then offset = removals >= removalsBefore and math.max(0, offset - (removals - removalsBefore)) or 0 end
local stretch, length = readList(list, fromLeft, offset, args.most)

-- Each called-off message is overwritten with one placeholder, the queue's prefix, so that one LREM removes them all.
local taken = {}
for index, message in ipairs(anyMayBeCalledOff(stretch) and stretch or {}) do
  local token = takeIfCalledOff(message)
  if token then
    call("LSET", list, fromLeft and offset + index - 1 or -offset - index, args.base)
    taken[#taken + 1] = token
  end
end
if #taken > 0 then
  call("LREM", list, fromLeft and #taken or -#taken, args.base)
  removals = removals + #taken
  call("SET", K.removals, digits(removals), "EX", 3600)
end
return { offset + #stretch >= length and -1 or offset + #stretch - #taken, removals, taken }
