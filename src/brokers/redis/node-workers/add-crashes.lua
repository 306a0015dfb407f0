-- Changes a held message's crash count. The count is raised before the message runs alone, in case the message kills
-- the worker, and is lowered again if the worker gives the message back.
--#include ../include/held.lua

runEvenIfFull()
local message = call("HGET", held, args.ticket)
if message then addCrashes(message, args.count) end
