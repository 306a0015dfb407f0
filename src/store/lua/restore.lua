-- Writes what an export says of codes of which nothing is stored.
-- ARGV: retention, then for each: code, its record without the revision ("" for none), due ("" if it has ended),
--   declaration ("" for none).
-- Reply: for each, 1 if it was written.
--#include shard
--#include records

requireType("hash", K.schedules, K.declared)
requireType("zset", K.due)
refuseIfFull()
call("HSETNX", K.meta, "format", FORMAT)
local retention, reply = retentionOr(take()), {}
while position < #ARGV do
  local code, record, due, declaration = take(), take(), take(), take()
  local isNew = call("HEXISTS", K.schedules, code) + call("HEXISTS", K.declared, code) + call("EXISTS", K.ended .. code) == 0
  if isNew and declaration ~= "" then call("HSET", K.declared, code, declaration) end
  if isNew and record ~= "" then putRecord(code, newRevision() .. "\n" .. record, due, retention) end
  reply[#reply + 1] = isNew and 1 or 0
end
attempt("PUBLISH", K.dueChannel, digits(now))
return reply
