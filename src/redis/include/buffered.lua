-- Gathers the reads and writes of a hash or a sorted set into a few commands, which is several times quicker than a
-- command for each field. A script that uses a buffer must call `flushBuffers` before it returns. A write
-- may reach Redis at any time until then, and a direct command does not see one that has not.
--#include common.lua

local flushes = {}

local function flushBuffers()
  for index = #flushes, 1, -1 do flushes[index]() end
end

-- The value of each field (false if it has none), as HMGET or ZMSCORE gives them.
local function readAll(command, key, fields)
  if #fields == 0 then return {} end
  local values = call(command, key, unpack(fields, 1, math.min(1000, #fields)))
  for first = 1001, #fields, 1000 do
    for _, value in ipairs(call(command, key, unpack(fields, first, math.min(first + 999, #fields)))) do values[#values + 1] = value end
  end
  return values
end

-- Returns `set(field, value)`, where false removes the field. It notes each value in the table `known`, if there is one.
-- Writes of one kind are gathered until a write of the other kind comes, so they take effect in order.
local function bufferedWrites(key, isSorted, known)
  local gathered, size, isRemoving = {}, 0, false
  local function flush()
    if size == 0 then return end
    callWithAll(isRemoving and (isSorted and "ZREM" or "HDEL") or (isSorted and "ZADD" or "HSET"), key, gathered)
    gathered, size = {}, 0
  end
  flushes[#flushes + 1] = flush
  return function(field, value)
    if isRemoving ~= not value then
      flush()
      isRemoving = not value
    end
    if not value then
      gathered[size + 1], size = field, size + 1
    elseif isSorted then
      gathered[size + 1], gathered[size + 2], size = value, field, size + 2
    else
      gathered[size + 1], gathered[size + 2], size = field, value, size + 2
    end
    if known then known[field] = value end
  end
end

-- Returns a table of `get(field)`, `set(field, value)` and `load(fields)`, which reads many fields ahead of `get`.
-- A field that does not exist has the value false.
local function buffered(key, kind)
  local isSorted, known = kind == "zset", {}
  return {
    set = bufferedWrites(key, isSorted, known),
    load = function(fields)
      local values = readAll(isSorted and "ZMSCORE" or "HMGET", key, fields)
      for index = 1, #values do
        local field = fields[index]
        if known[field] == nil then known[field] = values[index] end
      end
    end,
    get = function(field)
      local value = known[field]
      if value ~= nil then return value end
      value = call(isSorted and "ZSCORE" or "HGET", key, field)
      known[field] = value
      return value
    end,
  }
end

-- The values of one field in each of the items.
local function column(field, items)
  local values = {}
  for index = 1, #items do values[index] = items[index][field] end
  return values
end
