-- Reads runs. A run that has ended is found only if its code is given.
-- A spread run's workflow and steps are left out if they are large, or with `outlines`. load-steps.lua reads them in pages.
-- Reply: for each run that fits in the reply, one of these lists:
--   "packed", 1 if it is open, its record
--   "spread" or "large", 1 if it is open, {field, value, ...}
--   "past" or "older", 0, the text of the code's past or of the member of its older runs that has the run
--   "further", the label to give as the run's `from` in another call, since the search of the older runs is unfinished
--   "gone"
--#include ../include/shard.lua
--#include ../include/past.lua
--#include ../../redis/include/pages.lua

local LARGE = { fields = 1000, bytes = 1024 * 1024 }
local fieldsLeft = 5000

-- Returns the total bytes in the run's fields, or nil if the run is large.
local function sizeOf(key)
  if args.outlines or call("HLEN", key) > LARGE.fields then return nil end
  local bytes = 0
  for _, field in ipairs(call("HKEYS", key)) do bytes = bytes + call("HSTRLEN", key, field) end
  return bytes <= LARGE.bytes and bytes or nil
end

local function openFlag(code, id)
  return type(code) == "string" and isOpen(code, id) and 1 or 0
end

local function readSpread(id)
  local key = K.run .. id
  if not canHold(key, "hash") then return { "spread", 0, { "head", "" } } end
  local bytes, fields = sizeOf(key), {}
  if bytes then
    bytesLeft, fields = bytesLeft - bytes, call("HGETALL", key)
  else
    for _, field in ipairs({ "revision", "code", "head", "end" }) do
      local value = call("HGET", key, field)
      if value then fields[#fields + 1], fields[#fields + 2] = field, spend(value) end
    end
  end
  fieldsLeft = fieldsLeft - #fields / 2
  return { bytes and "spread" or "large", openFlag(call("HGET", key, "code"), id), fields }
end

local function read(id, code, from)
  local packed = call("HGET", K.runs, id)
  if packed then
    local _, owner = pcall(cjson.decode, string.match(spend(packed), "^[^\n]*\n([^\n]*)") or "")
    return { "packed", openFlag(owner, id), packed }
  end
  if call("EXISTS", K.run .. id) == 1 then return readSpread(id) end
  local past = code and pasts.get(code)
  if past and find(past, "\n" .. id .. "[", 1, true) then return { "past", 0, spend(past) } end
  if not code then return { "gone" } end
  local older, reached = findOlder(code, id, from)
  if reached then return { "further", reached } end
  return older and { "older", 0, spend(older) } or { "gone" }
end

local reply = {}
for index, run in ipairs(args.runs) do
  if fieldsLeft <= 0 or bytesLeft <= 0 then break end
  reply[index] = read(run.id, run.code, run.from)
end
return reply
