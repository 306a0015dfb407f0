-- Takes one periodic task over from Vecna: atomically registers the schedule and removes Vecna's data for the task.
-- `source` is Vecna's definition as the caller read it. A parked message with a `queue` is pushed there, to finish an
-- occurrence that has begun. The other parked messages are dropped.
-- Reply: "written", "unchanged", or "moved" if anything has changed since it was read, with nothing written.
--#include ../../store/include/register-one.lua

local code = args.schedule.code
if call("HGET", args.periodic, code) ~= args.source then return "moved" end
for _, message in ipairs(args.parked) do
  if not call("ZSCORE", args.delayed, message.text) then return "moved" end
  if message.queue then requireType("list", message.queue) end
end

local answer = register(args.schedule)
local outcome = type(answer) == "table" and answer[1] or "written"
if outcome == "differs" then return "moved" end

call("HDEL", args.periodic, code)
for _, message in ipairs(args.parked) do
  call("ZREM", args.delayed, message.text)
  callOrNil("HDEL", args.cache, message.id)
  if message.queue then call("RPUSH", message.queue, message.text) end
end
finishRegistering()
return outcome
