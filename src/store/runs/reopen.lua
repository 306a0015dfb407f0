-- Makes a failed run unfinished again. The steps to repeat are given a timer, and the leader sends them.
-- `line` is the run's line in its code's past. A packed run comes as a `record`, and a spread one as `fields` to write.
-- `guard` is for a retry of many runs; `RetryGuard` in reopen.ts describes it.
-- Reply: "done", "differs" if the run has changed since it was read, "canceled" if the code has been cancelled, or
--   "busy" if the guard has stopped it.
--#include ../include/shard.lua
--#include ../include/records.lua
--#include ../include/changes.lua
--#include ../include/once.lua

local code, id = args.code, args.runId
local past = readPast(code)
local guard, schedule = args.guard, schedules.get(code)
if isCancelRecord(past.record) then return "canceled" end
if guard.endedAt and (tonumber(callOrNil("ZSCORE", K.disowned, code) or "") or 0) >= guard.endedAt then return "canceled" end

-- Returns the text without the run's line, or nothing if the line is not there.
local function withoutLine(text)
  local first, last = find((text or "") .. "\n", "\n" .. args.line .. "\n", 1, true)
  return first and sub(text, 1, first - 1) .. sub(text, last)
end

local recent = withoutLine(past.runs)
local member = not recent and findOlder(code, id, args.label)
local older = member and withoutLine(member)
if not recent and not older then return "differs" end
if guard.isLast and schedule then return "busy" end
if guard.isAlone and (hasOpen(code) or call("EXISTS", K.closing .. code, K.lingering .. code) > 0) then return "busy" end
requireScheduleTypes()
requireType("hash", K.runs, K.run .. id)
requireType("zset", K.timers, K.unfinished, K.open .. code)
refuseIfFull()

-- The run gets a new line when it ends again. The old one would count towards the bound on failures a second time.
local function removeFromIndex()
  local key = K.page .. "failed:" .. args.indexed.page
  for index, entry in ipairs(callOrNil("LRANGE", key, 0, -1) or {}) do
    local first, last = find(entry, args.indexed.item, 1, true)
    if first then
      call("LSET", key, index - 1, sub(entry, 1, first - 1) .. sub(entry, last + 1))
      return callOrNil("HINCRBY", K.meta, "failuresKept", -1)
    end
  end
end

removeFromIndex()
if recent then
  past.runs = recent
  writePast(code, past)
else
  call("ZADD", K.older .. code, 0, older)
  call("ZREM", K.older .. code, member)
end
if args.record then call("HSET", K.runs, id, args.record) else call("HDEL", K.run .. id, "end") end
callWithAll("HSET", K.run .. id, args.fields)
addOpen(code, id, args.startedAt)
setInIndex(code, "0")
flushBuffers()
call("ZADD", K.unfinished, args.startedAt, id)
callWithAll("ZADD", K.timers, args.timers)
callOrNil("PUBLISH", K.timerChannel, nowText)
recordChange(args.log, args.change, { code })
return done()
