-- The only script that hands work over. It writes new state and new messages together, and only if the caller leads the
-- current term and everything that the caller read is unchanged. A repeated commit therefore writes nothing.
-- It decides nothing: arguments.ts describes what it is told to write.
-- Reply: {"done"}; or, with nothing written, {"deposed"}, {"early"}, {"paused"}, {"blocked", list}, {"unusable", code,
--   a key of the wrong type} or {"differs", codes, run ids}. Both lists are empty if only the receipts have been removed
--   already.
--#include ../include/shard.lua

if args.fence and not isLeader(args.fence) then return { "deposed" } end
if now < args.now then return { "early" } end
if args.queues[1] and call("HGET", K.meta, "pauses") ~= (args.pauses or false) then return { "paused" } end

local firings, starts, moves, ends = args.firings, args.starts, args.moves, args.ends
--#include include/checks.lua
--#include include/schedule-writes.lua
--#include include/run-writes.lua
--#include include/flow-writes.lua
--#include include/alert-writes.lua

local obstacle = findBlockedQueue() or findChanges() or findUnusable()
if obstacle then return obstacle end
requireFlowTypes()

-- A full Redis holds back only new runs. Open runs must continue, or no memory would ever be freed.
if args.addsRuns or #args.replacements > 0 then refuseIfFull() else runEvenIfFull() end
-- This fails if the counter is damaged, so it comes before every other write.
if firings.count > 0 then newRevision() end

pasts.load(lastFirings())
pasts.load(ends.code)
findOpenSets(ends.code)
for _, schedule in ipairs(args.replacements) do moveRunsToClosing(schedule.code) end
for _, run in ipairs(args.spreads) do writeSpread(run) end
for at = 1, starts.count do startRun(starts.code[at], starts.id[at], starts.startedAt[at], starts.record[at]) end
for at = 1, firings.count do writeFiring(firings.code[at], firings.state[at], firings.due[at]) end
for _, schedule in ipairs(args.waits) do awaitRuns(schedule.code, schedule.awaited) end
for at = 1, moves.count do setPacked(moves.id[at], moves.record[at] ~= "" and moves.record[at]) end
for at = 1, ends.count do endRun(ends.code[at], ends.id[at], ends.revision[at], ends.body[at], ends.line[at], ends.streak[at]) end
for _, entry in ipairs(args.index) do addToRunIndex(entry) end
for _, addition in ipairs(args.tallies) do addToTally(addition) end
for _, schedule in ipairs(args.shelvings) do shelve(schedule.code, schedule.entry) end
for _, note in ipairs(args.notes) do setAside(note.id, note.entry) end
for _, run in ipairs(args.lingering) do
  if callOrNil("SADD", K.lingering .. run.code, run.entry) then call("PEXPIRE", K.lingering .. run.code, run.lifetime) end
end
for _, timer in ipairs(args.timers.forgotten) do
  if call("ZSCORE", K.timers, timer.id) == timer.instant then call("ZREM", K.timers, timer.id) end
end
callWithAll("ZADD", K.timers, args.timers.set)
callWithAll("ZREM", K.timers, args.timers.removed)
flushBuffers()
writeFlow()

for _, entry in ipairs(args.members) do callOrNil("SADD", entry.set, entry.member) end
for _, queue in ipairs(args.queues) do
  if queue.command then
    callWithAll(queue.command, queue.key, queue.messages)
  else
    for _, message in ipairs(queue.messages) do call("XADD", queue.key, "*", "epoch", args.epoch, "message", message) end
  end
end
for _, read in ipairs(args.receipts) do
  local fromLeft = read.oldestEnd == "LEFT"
  callOrNil("LTRIM", read.list, fromLeft and read.count or 0, fromLeft and -1 or -read.count - 1)
  call("HSET", K.meta, "receipts:" .. read.inbox, digits(read.removed + read.count))
end
if args.lateness then call("HSET", K.meta, "lateness", args.lateness) end
if ends.count > 0 then callOrNil("PUBLISH", K.endedChannel, cjson.encode(ends.code)) end
if args.wakesLeader or hasWoken then callOrNil("PUBLISH", K.dueChannel, nowText) end
return { "done" }
