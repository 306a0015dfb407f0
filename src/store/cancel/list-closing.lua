-- Lists cancelled runs that have not been ended yet. It also records the time in `cancels`, which tells the leader that
-- a caller is still working on the cancel.
-- Reply: now, and for as many of the codes as fit, their run ids (oldest first).
--#include ../include/shard.lua

runEvenIfFull()
local left, lists = args.most, {}
for _, code in ipairs(args.codes) do
  if left <= 0 then break end
  local ids = callOrNil("ZRANGE", K.closing .. code, 0, left - 1) or {}
  if #ids == 0 then call("ZREM", K.cancels, code) else call("ZADD", K.cancels, digits(now), code) end
  lists[#lists + 1], left = ids, left - #ids
end
return { now, lists }
