-- Puts unfinished runs of format 1 into the indexes, if they are still unfinished.
--#include ../include/shard.lua

runEvenIfFull()
for _, run in ipairs(args.runs) do
  local openSince = callOrNil("ZSCORE", K.open .. run.code, run.id)
  local startedAt = openSince or callOrNil("ZSCORE", K.closing .. run.code, run.id)
  if startedAt then call("ZADD", K.unfinished, startedAt, run.id) end
  if openSince then call("ZADD", K.codes, 0, run.code) end
end
