-- Changes a schedule's state, if it still has the revision that the caller read.
-- `due` is "" if the schedule has no further occurrence. A resume also resets its count of consecutive failures.
-- Reply: "done" or "differs".
--#include ../include/shard.lua
--#include ../include/records.lua
--#include ../include/changes.lua
--#include ../include/once.lua

requireScheduleTypes()
local code, state, due = args.code, args.state, args.due
local revision, _, definition = splitRecord(schedules.get(code))
if revision ~= args.revision then return "differs" end
runEvenIfFull()
putRecord(code, newRevision() .. "\n" .. state .. "\n" .. definition, due)
flushBuffers()
recordChange("notable", args.change, { code })
if args.isResumed then callOrNil("HDEL", K.failures, code) end
if due ~= "" then callOrNil("PUBLISH", K.dueChannel, due) end
return done()
