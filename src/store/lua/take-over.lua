-- Takes one periodic task over from Vecna: in one step it becomes a schedule, and Vecna's traces of it go.
-- KEYS[2...4]: Vecna's delayed set, its cache of that, its periodic definitions.
-- ARGV: retention, the schedule's arguments (see include/register-one.lua), Vecna's definition as it was read, then id,
--   message and queue of each parked message ("" to drop it; a queue to finish an occurrence that has begun).
-- Reply: "written", "unchanged", or "moved" if anything has changed since it was read, with nothing written.
--#include register-one

local code, start = ARGV[position + 1], position
if call("HGET", KEYS[4], code) ~= ARGV[start + 9] then return "moved" end
for at = start + 10, #ARGV, 3 do
  if not call("ZSCORE", KEYS[2], ARGV[at + 1]) then return "moved" end
  if ARGV[at + 2] ~= "" then requireType("list", ARGV[at + 2]) end
end
local answer = registerNext()
local outcome = type(answer) == "table" and answer[1] or "written"
if outcome == "differs" then return "moved" end

call("HDEL", KEYS[4], code)
for at = start + 10, #ARGV, 3 do
  call("ZREM", KEYS[2], ARGV[at + 1])
  attempt("HDEL", KEYS[3], ARGV[at])
  if ARGV[at + 2] ~= "" then call("RPUSH", ARGV[at + 2], ARGV[at + 1]) end
end
wakeLeader()
return outcome
