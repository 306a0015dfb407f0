-- Changes the count of crashes of a held message. It is raised before a suspect runs alone, in case that is the end of
-- the worker, and lowered again if the worker gives the message back.
-- ARGV: worker, oldest end, ticket, the change.
--#include held

runEvenIfFull()
local message = call("HGET", held, take())
if message then addCrashes(message, take()) end
