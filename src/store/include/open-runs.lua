-- The unfinished runs of each code. Most codes have one at most, so the first is a field in one shared hash, and only
-- further runs need a sorted set of the code's own.
--#include ../../redis/include/buffered.lua

local firstOpen = buffered(K.firstOpen, "hash")
-- The codes that are known to have no sorted set.
local hasNoSet = {}

-- Usually none of the codes has a sorted set, and one command then shows that.
local function findOpenSets(codes)
  local keys, prefix = {}, K.open
  for index = 1, #codes do keys[index] = prefix .. codes[index] end
  if anyExists(keys) then return end
  for index = 1, #codes do hasNoSet[codes[index]] = true end
end

-- Reads ahead for these codes.
local function loadOpen(codes)
  firstOpen.load(codes)
  findOpenSets(codes)
end

local function hasOpen(code)
  return firstOpen.get(code) ~= false or not hasNoSet[code] and (callOrNil("ZCARD", K.open .. code) or 0) > 0
end

local function countOpen(code)
  return (firstOpen.get(code) and 1 or 0) + (not hasNoSet[code] and callOrNil("ZCARD", K.open .. code) or 0)
end

local function isOpen(code, id)
  return firstOpen.get(code) == id or callOrNil("ZSCORE", K.open .. code, id) and true or false
end

local function addOpen(code, id, startedAt)
  if not firstOpen.get(code) then return firstOpen.set(code, id) end
  hasNoSet[code] = nil
  call("ZADD", K.open .. code, startedAt, id)
end

local function removeOpen(code, id)
  if firstOpen.get(code) == id then firstOpen.set(code, false) else callOrNil("ZREM", K.open .. code, id) end
end
