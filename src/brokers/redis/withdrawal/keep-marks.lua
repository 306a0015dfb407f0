-- Keeps count of a run's called-off attempts that a worker may still hold.
-- The marks get the lifetime `long` while any attempt is held, and `short` once none is.
--#include ../../../redis/include/common.lua

runEvenIfFull()
for _, one in ipairs(args.attempts) do
  local key, field = K.withdrawn .. one.runId, one.field
  if args.isHeld then
    if callOrNil("HSETNX", key, field, 1) == 1 then call("HINCRBY", key, "held", 1) end
    call("PEXPIRE", key, args.long)
  elseif callOrNil("HDEL", key, field) == 1 and call("HINCRBY", key, "held", -1) <= 0 then
    call("PEXPIRE", key, args.short)
  end
end
