-- Reads what decides how a schedule takes the end of a run. Workflows are left out, since they may be large.
-- Reply: for each code that fits in the reply: the first four lines of its record (nil if it is not scheduled), its due
--   time, and how many of its runs in a row have failed.
--#include ../include/shard.lua
--#include ../../redis/include/pages.lua

local reply = {}
for index, code in ipairs(args.codes) do
  if bytesLeft <= 0 then break end
  local lines = string.match(spend(call("HGET", K.schedules, code) or ""), "^[^\n]*\n[^\n]*\n[^\n]*\n[^\n]*\n")
  reply[index] = lines and { lines, call("ZSCORE", K.due, code), callOrNil("HGET", K.failures, code) or "0" } or {}
end
return reply
