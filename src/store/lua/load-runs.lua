-- Reads runs. Of a large one it reads neither the workflow nor the steps: load-steps.lua does that in pages.
-- ARGV: run ids.
-- Reply: for as many of the runs as fit: whether it is among its code's open runs, whether it is large, {field, value, ...}.
--#include shard
--#include pages

local LARGE = { fields = 1000, bytes = 1024 * 1024 }
local fieldsLeft = 5000

-- Nothing if the run is large.
local function sizeOf(key)
  if call("HLEN", key) > LARGE.fields then return nil end
  local bytes = 0
  for _, field in ipairs(call("HKEYS", key)) do bytes = bytes + call("HSTRLEN", key, field) end
  return bytes <= LARGE.bytes and bytes or nil
end

local function read(key)
  if not canHold(key, "hash") then return { "head", "" }, 0 end
  local bytes = sizeOf(key)
  if bytes then
    bytesLeft = bytesLeft - bytes
    return call("HGETALL", key), 0
  end
  local fields = {}
  for _, field in ipairs({ "revision", "code", "head", "end" }) do
    local value = call("HGET", key, field)
    if value then fields[#fields + 1], fields[#fields + 2] = field, spend(value) end
  end
  return fields, 1
end

local reply = {}
while position < #ARGV and fieldsLeft > 0 and bytesLeft > 0 do
  local id = take()
  local fields, isLarge = read(K.run .. id)
  local code = attempt("HGET", K.run .. id, "code")
  reply[#reply + 1] = { code and attempt("ZSCORE", K.open .. code, id) and 1 or 0, isLarge, fields }
  fieldsLeft = fieldsLeft - #fields / 2
end
return reply
