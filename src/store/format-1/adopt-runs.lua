-- Moves ended runs from format 1's histories into their codes' pasts. A run without a `line` has expired, and one
-- without a `body` keeps its hash. If another caller has moved any of the runs, nothing is written.
--#include ../include/shard.lua
--#include ../include/past.lua
--#include ../include/run-index.lua

for _, run in ipairs(args.runs) do
  if not call("ZSCORE", K.history .. run.code, run.id) then return end
end
runEvenIfFull()
for _, run in ipairs(args.runs) do
  call("ZREM", K.history .. run.code, run.id)
  if run.line then
    local past = readPast(run.code)
    addEndedRun(run.code, past, run.body, run.line)
    writePast(run.code, past)
    call(run.body == "" and "PERSIST" or "UNLINK", K.run .. run.id)
  end
end
flushBuffers()
for _, entry in ipairs(args.index) do addToRunIndex(entry) end
