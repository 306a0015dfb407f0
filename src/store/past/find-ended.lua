-- Finds an ended run.
-- Reply: the text of the code's past if the run is there, the member of its older runs if the run is there, and the label
--   to give as `from` in another call if the search is unfinished.
--#include ../include/shard.lua
--#include ../include/past.lua

local past = pasts.get(args.code)
if past and find(past, "\n" .. args.id .. "[", 1, true) then return { past, false, false } end
local older, reached = findOlder(args.code, args.id, args.from)
return { false, older or false, reached or false }
