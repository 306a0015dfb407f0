-- Finds an ended run.
-- Reply: the text of the code's past if the run is there, and the member of its older runs if the run is there.
--#include ../include/shard.lua
--#include ../include/past.lua

local past = pasts.get(args.code)
if past and find(past, "\n" .. args.id .. "[", 1, true) then return { past, false } end
return { false, findOlder(args.code, args.id) or false }
