-- Removes a sealed tally that has been sent, if it is still the one that the caller read, and stores the topic's series.
--#include ../include/shard.lua

runEvenIfFull()
local sealed = "sealed:" .. args.topic
if args.series then call("HSET", K.alerts, "series:" .. args.topic, args.series) end
if call("HGET", K.alerts, sealed) == args.text then call("HDEL", K.alerts, sealed) end
return nil
