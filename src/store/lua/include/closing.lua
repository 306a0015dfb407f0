-- Takes all of a code's unfinished runs out of the leader's reach, in one step however many they are.
local function closeRuns(code)
  local open, closing = K.open .. code, K.closing .. code
  if redis.call("EXISTS", open) == 0 then return false end
  if not canHold(closing, "zset") then redis.call("DEL", closing) end
  if not canHold(open, "zset") then
    redis.call("DEL", open)
  elseif redis.call("RENAMENX", open, closing) == 0 then
    redis.call("ZUNIONSTORE", closing, 2, closing, open)
    redis.call("UNLINK", open)
  end
  redis.call("ZADD", K.cancels, digits(now), code)
  return true
end
