-- A cancelled run lies in its code's closing set until it has been ended. The leader does not advance it there.
--#include open-runs.lua

local function addClosing(code, id)
  call("ZADD", K.closing .. code, callOrNil("ZSCORE", K.unfinished, id) or digits(now), id)
end

-- Moves all of a code's open runs. One command moves the whole sorted set, however many runs it has.
local function moveRunsToClosing(code)
  local first, hasSet = firstOpen.get(code), not hasNoSet[code] and call("EXISTS", K.open .. code) == 1
  if not first and not hasSet then return false end
  local open, closing = K.open .. code, K.closing .. code
  if not canHold(closing, "zset") then call("DEL", closing) end
  if hasSet and not canHold(open, "zset") then
    call("DEL", open)
  elseif hasSet and call("RENAMENX", open, closing) == 0 then
    call("ZUNIONSTORE", closing, 2, closing, open)
    call("UNLINK", open)
  end
  if first then
    firstOpen.set(code, false)
    addClosing(code, first)
  end
  call("ZADD", K.cancels, digits(now), code)
  return true
end
