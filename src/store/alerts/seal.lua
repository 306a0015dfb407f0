-- Closes a topic's tally to further incidents and gives it an id, unless a sealed one is still waiting to be sent.
-- Reply: the sealed tally, or nil if there is none or the caller no longer leads.
--#include ../include/shard.lua

if args.fence and not isLeader(args.fence) then return nil end
local open, sealed = "open:" .. args.topic, "sealed:" .. args.topic
local texts = call("HMGET", K.alerts, sealed, open)
if texts[1] or not texts[2] then return texts[1] end
runEvenIfFull()
local text = args.id .. " " .. texts[2]
call("HSET", K.alerts, sealed, text)
call("HDEL", K.alerts, open)
return text
