-- Lists cancelled runs that have yet to be ended, and notes that somebody is seeing to them.
-- ARGV: the most runs, then codes.
-- Reply: now, and for as many of the codes as fit, their run ids (oldest first).
--#include shard

runEvenIfFull()
local left, lists = tonumber(take()), {}
while position < #ARGV and left > 0 do
  local code = take()
  local ids = attempt("ZRANGE", K.closing .. code, 0, left - 1) or {}
  if #ids == 0 then call("ZREM", K.cancels, code) else call("ZADD", K.cancels, digits(now), code) end
  lists[#lists + 1], left = ids, left - #ids
end
return { now, lists }
