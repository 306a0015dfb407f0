-- Reads from lists and sorted sets within one byte budget for the whole script. Redis shows an item's size only by
-- returning the item, so items are read in small pieces, and the budget is exceeded by one item at most.

local bytesLeft = 2 * 1024 * 1024

-- While items are small they are read this many at a time, which takes a third of the time. Larger pieces would risk a
-- long pause if very large items followed.
local SMALL_ITEM, SMALL_PIECE = 4096, 8

local function spend(text)
  bytesLeft = bytesLeft - #text
  return text
end

-- Up to `most` items of a list, in order from one of its ends, after passing over `offset`.
local function readList(list, fromLeft, offset, most)
  local length = call("LLEN", list)
  local items, count, piece, largest = {}, 0, 1, 1
  most = math.min(most, length - offset)
  while count < most and bytesLeft > 0 do
    local first = fromLeft and offset + count or length - offset - count - piece
    -- Redis walks to a negative index from the right and to any other from the left, so this picks the nearer end.
    local depth = math.min(first, length - first)
    if depth < first then first = first - length end
    local some = call("LRANGE", list, first, first + piece - 1)
    for index = 1, piece do
      if bytesLeft <= 0 then break end
      local item = some[fromLeft and index or piece + 1 - index]
      local size = #item
      count, bytesLeft = count + 1, bytesLeft - size
      items[count] = item
      if size > largest then largest = size end
    end
    -- Each LRANGE deep in a list needs a long walk, so pieces grow further there as long as the items stay small.
    local widest = math.max(largest < SMALL_ITEM and SMALL_PIECE or 1, math.floor(depth / 128))
    piece = math.max(1, math.min(2 * piece, widest, math.floor(bytesLeft / largest), most - count))
  end
  return items, length
end

-- Up to `most` members of a sorted set whose scores are at most `score`, after passing over `offset`.
local function readSorted(set, score, offset, most)
  local members = {}
  most = math.min(most, call("ZCOUNT", set, "-inf", score) - offset)
  while #members < most and bytesLeft > 0 do
    members[#members + 1] = spend(call("ZRANGE", set, offset + #members, offset + #members)[1])
  end
  return members
end
