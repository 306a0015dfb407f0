-- Marks a Go chord as triggered. Go workers do that while they hold a mutex; finding the mutex free and doing it in one
-- step comes to the same.
-- KEYS: the group's record, and the mutex unless the caller holds it. ARGV: the id of the member that has found the group complete.
-- Reply: 1 if the callback is that member's to send, 0 if another's, -1 if the mutex is taken.

local record = redis.call("GET", KEYS[1])
if not record then return 0 end
local group = cjson.decode(record)
-- The member's id stays in the record, so that it still sends the callback if its worker dies and it runs again.
if group.ChordTriggered == true then return group.TriggeredBy == ARGV[1] and 1 or 0 end
if KEYS[2] and redis.call("EXISTS", KEYS[2]) == 1 then return -1 end
group.ChordTriggered, group.TriggeredBy = true, ARGV[1]
redis.call("SET", KEYS[1], cjson.encode(group), "KEEPTTL")
return 1
