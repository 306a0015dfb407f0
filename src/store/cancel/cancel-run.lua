-- Cancels one run by moving it from its code's open runs to the closing runs, which the leader does not advance.
-- cancel.lua does the same for all the runs of a code.
-- Reply: "done", or nil if the code has no such unfinished run.
--#include ../include/shard.lua
--#include ../include/closing.lua
--#include ../include/changes.lua
--#include ../include/once.lua

local code, id = args.code, args.runId
if not isOpen(code, id) then return callOrNil("ZSCORE", K.closing .. code, id) and "done" or false end
requireType("zset", K.cancels, K.closing .. code)
runEvenIfFull()
removeOpen(code, id)
addClosing(code, id)
flushBuffers()
call("ZADD", K.cancels, digits(now), code)
recordChange("notable", args.change, { code })
return done()
