-- Registers schedules. Each is written only if the caller planned it from what is stored now.
-- ARGV: retention, then for each schedule:
--   code, definition, declaration ("" unless it comes from a file), expected revision ("" for none), state,
--   due ("" for never, "+n" for n ms from now), and the span of time in which `due` is right (from, until; or "").
-- Reply: now, then for each schedule one of
--   {"written", due}, {"unchanged", due}, or {"differs", revision, state, timing, due} with what is stored.
--#include shard
--#include records

requireType("hash", K.schedules, K.declared, K.aside)
requireType("zset", K.due)
local retention = retentionOr(take())
local earliest = math.huge
local anyAside = redis.call("EXISTS", K.aside) == 1

local function register(code, definition, declaration, expected, state, due, from, before)
  local live = redis.call("HGET", K.schedules, code)
  local record = live or attempt("GET", K.ended .. code)
  local isNewlyDeclared = declaration ~= "" and redis.call("HGET", K.declared, code) ~= declaration
  if declaration ~= "" and not isNewlyDeclared and not live then return { "unchanged", false } end

  local revision, oldState, oldDefinition = splitRecord(record)
  local oldDue = live and redis.call("ZSCORE", K.due, code)
  if oldDefinition == definition and (oldDue or not live) then
    if isNewlyDeclared then redis.call("HSET", K.declared, code, declaration) end
    return { "unchanged", oldDue }
  end
  local isTimely = (from == "" or now >= tonumber(from)) and (before == "" or now < tonumber(before))
  if (revision or "") ~= expected or not isTimely then
    return { "differs", revision or "", oldState or "", string.match(oldDefinition or "", "^[^\n]*"), oldDue }
  end

  local written = newRevision() .. "\n" .. state .. "\n" .. definition
  if not storedFormat then redis.call("HSETNX", K.meta, "format", FORMAT) end
  if isNewlyDeclared then redis.call("HSET", K.declared, code, declaration) end
  if anyAside then redis.call("HDEL", K.aside, "schedule:" .. code) end
  if due == "" then
    redis.call("HDEL", K.schedules, code)
    redis.call("ZREM", K.due, code)
    redis.call("SET", K.ended .. code, written)
    if redis.call("EXISTS", K.open .. code) == 0 then redis.call("PEXPIRE", K.ended .. code, retention) end
    releaseHistory(code, retention)
    return { "written", false }
  end
  if string.sub(due, 1, 1) == "+" then due = digits(now + tonumber(string.sub(due, 2))) end
  redis.call("HSET", K.schedules, code, written)
  redis.call("ZADD", K.due, due, code)
  if record and not live then redis.call("DEL", K.ended .. code) end
  earliest = math.min(earliest, tonumber(due))
  return { "written", due }
end

local reply = { now }
while position < #ARGV do
  reply[#reply + 1] = register(unpack(ARGV, position + 1, position + 8))
  position = position + 8
end
-- The leader looks by itself every second, so it need not hear of anything later than that.
if earliest < now + 2000 then attempt("PUBLISH", K.dueChannel, digits(earliest)) end
return reply
