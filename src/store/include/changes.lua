-- Adds an entry to the log of changes. ../changes/changes.ts describes the log.
--#include ../../redis/include/common.lua

local MOST_CHANGES = 10000

-- `log` is "routine" or "notable". A change of a queue has no codes. This never fails, so a damaged log stops no change.
local function recordChange(log, change, codes)
  local key, counter, count = K.changes .. log, "changes:" .. log, math.max(1, #codes)
  local entry = count .. " " .. digits(clock[1] * 1000000 + clock[2]) .. " " .. change .. "\n" .. cjson.encode(codes)
  local length = callOrNil("LPUSH", key, entry)
  if not length then return end
  local kept = count + (length > 1 and tonumber(call("HGET", K.meta, counter)) or 0)
  while kept > MOST_CHANGES and length > 1 do
    kept, length = kept - (tonumber(match(call("RPOP", key), "^%d+") or "") or 1), length - 1
  end
  call("HSET", K.meta, counter, digits(kept))
end

-- A script that changes many codes adds each to one of these lists, and then records each list as one entry.
local changedCodes = { routine = {}, notable = {} }

local function recordChangedCodes(change)
  for log, codes in pairs(changedCodes) do
    if #codes > 0 then recordChange(log, change, codes) end
  end
end
