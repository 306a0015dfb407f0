-- Restores codes from an export. A code that already has a record or a declaration is left alone.
-- An item's `record` lacks the revision, and its `due` is "" if the schedule has ended.
-- Reply: for each item, 1 if it was written and 0 if not.
--#include ../include/shard.lua
--#include ../include/records.lua
--#include ../include/changes.lua

requireScheduleTypes()
requireType("hash", K.declared)
refuseIfFull()
stampFormat()
local declared, reply, scheduled = buffered(K.declared, "hash"), {}, {}
for _, item in ipairs(args.items) do
  local code = item.code
  local isNew = not readRecord(code) and not declared.get(code)
  if isNew and item.declaration then declared.set(code, item.declaration) end
  if isNew and item.record then
    beginSchedule(code)
    putRecord(code, newRevision() .. "\n" .. item.record, item.due)
    if item.due ~= "" then scheduled[#scheduled + 1] = code end
  end
  reply[#reply + 1] = isNew and 1 or 0
end
flushBuffers()
if #scheduled > 0 then recordChange("routine", args.change, scheduled) end
callOrNil("PUBLISH", K.dueChannel, digits(now))
return reply
