-- Takes all of a code's unfinished runs out of the leader's reach, in one step however many they are.
local function closeRuns(code)
  local open, closing = K.open .. code, K.closing .. code
  if call("EXISTS", open) == 0 then return false end
  if not canHold(closing, "zset") then call("DEL", closing) end
  if not canHold(open, "zset") then
    call("DEL", open)
  elseif call("RENAMENX", open, closing) == 0 then
    call("ZUNIONSTORE", closing, 2, closing, open)
    call("UNLINK", open)
  end
  call("ZADD", K.cancels, digits(now), code)
  return true
end
