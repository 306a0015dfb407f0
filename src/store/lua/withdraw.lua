-- Removes the messages that have been called off from one stretch of a list.
-- KEYS[2]: the list.
-- ARGV: the end to count from ("LEFT" or "RIGHT"), the offset from it, the most messages in the stretch, and the queue's count
--   of removals when that offset was worked out ("" at the start).
-- Reply: the offset of the next stretch (-1 if the list ends here), the count of removals, the tokens removed.
--#include queue-keys
--#include common
--#include void
--#include pages

local list = KEYS[2]
local fromLeft, offset, size, removalsBefore = take() == "LEFT", tonumber(take()), tonumber(take()), tonumber(take())
local removals = tonumber(attempt("GET", K.removals) or "") or 0
if not canHold(list, "list") then return { -1, removals, {} } end
runEvenIfFull()

-- What sweep.ts has caught on its way to a worker goes back to the front, where it came from.
while attempt("LMOVE", K.caught, list, "RIGHT", "LEFT") do end

-- Messages that another sweep removed meanwhile may have moved the rest towards this end.
if removalsBefore then offset = removals >= removalsBefore and math.max(0, offset - (removals - removalsBefore)) or 0 end
local stretch, length = readList(list, fromLeft, offset, size)

-- Overwriting them and removing the lot takes one pass over the list, where removing each by value takes one each.
local taken = {}
for index, message in ipairs(anyMayBeVoid(stretch) and stretch or {}) do
  local token = takeIfVoid(message)
  if token then
    call("LSET", list, fromLeft and offset + index - 1 or -offset - index, KEYS[1])
    taken[#taken + 1] = token
  end
end
if #taken > 0 then
  call("LREM", list, fromLeft and #taken or -#taken, KEYS[1])
  removals = removals + #taken
  call("SET", K.removals, digits(removals), "EX", 3600)
end
return { offset + #stretch >= length and -1 or offset + #stretch - #taken, removals, taken }
