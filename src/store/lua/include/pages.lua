-- Reads from lists and sorted sets within one allowance of bytes for the whole script. Redis tells the size of an item
-- only by giving it, so items are read in small pieces, and the allowance is passed by one piece at most.

local bytesLeft = 2 * 1024 * 1024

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
    -- Redis walks to a place from the end that its sign names.
    local depth = math.min(first, length - first)
    if depth < first then first = first - length end
    local some = call("LRANGE", list, first, first + piece - 1)
    for index = 1, piece do
      local item = spend(some[fromLeft and index or piece + 1 - index])
      items[count + index] = item
      if #item > largest then largest = #item end
    end
    count = count + piece
    -- Deep in a list that walk is long, so pieces grow there while the items stay small.
    piece = math.max(1, math.min(2 * piece, math.floor(depth / 128), math.floor(bytesLeft / largest), most - count))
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
