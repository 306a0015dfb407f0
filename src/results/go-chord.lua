-- Marks a Go chord as triggered. Go workers do this while they hold a mutex. A script is atomic, so checking that the
-- mutex is free has the same effect as taking it.
-- `taskId` is the member that has found the group complete. `mutex` is left out if the caller holds it.
-- Reply: 1 if this member must send the callback, 0 if another member must, -1 if the mutex is taken.

local record = redis.call("GET", args.group)
if not record then return 0 end
local group = cjson.decode(record)
-- The member's id stays in the record, so that it still sends the callback if its worker dies and it runs again.
if group.ChordTriggered == true then return group.TriggeredBy == args.taskId and 1 or 0 end
if args.mutex and redis.call("EXISTS", args.mutex) == 1 then return -1 end
group.ChordTriggered, group.TriggeredBy = true, args.taskId
redis.call("SET", args.group, cjson.encode(group), "KEEPTTL")
return 1
