-- Writes one schedule, if the caller planned it from what is stored now. Its arguments are:
--   code, definition, declaration ("" unless it comes from a file), expected revision ("" for none), state,
--   due ("" for never, "+n" for n ms from now), and the span of time in which `due` is right (from, until; or "").
-- It returns `due` once it is written, or else what is stored: {"unchanged", due, state} or
-- {"differs", revision, state, timing, due}.
--#include shard
--#include records

requireType("hash", K.schedules, K.declared, K.aside)
requireType("zset", K.due)
local retention = retentionOr(take())
local earliest = math.huge
local anyAside = call("EXISTS", K.aside) == 1

-- For this long after a declaration is replaced, a replica that still holds it does not count as changing it back.
local DEPLOYMENT = 15 * 60 * 1000

-- Returns whether the code has had this declaration's turn already, and the entry to store if that has to change.
local function readDeclaration(code, declaration)
  local new = cjson.decode(declaration)
  local _, old = pcall(cjson.decode, call("HGET", K.declared, code) or "")
  if type(old) ~= "table" then return false, declaration end
  if old.digest == new.digest and old.source == new.source then return true, nil end
  local isKnown = old.digest == new.digest or (new.at ~= nil and new.at == old.at and tonumber(new.at) <= now)
  new.replaced = { [tostring(old.digest)] = digits(now) }
  for digest, at in pairs(old.replaced or {}) do
    if now - at < DEPLOYMENT then
      new.replaced[digest] = new.replaced[digest] or at
      isKnown = isKnown or (new.isShared and digest == new.digest)
    end
  end
  return isKnown, cjson.encode(new)
end

local function withoutRoutes(definition)
  return definition and (string.gsub(definition, "^([^\n]*\n[^\n]*\n)[^\n]*", "%1", 1))
end

local function register(code, definition, declaration, expected, state, due, from, before)
  local live = call("HGET", K.schedules, code)
  local record = live or attempt("GET", K.ended .. code)
  local revision, oldState, oldDefinition = splitRecord(record)
  local oldDue = live and call("ZSCORE", K.due, code)
  local isKnown, entry
  if declaration ~= "" then isKnown, entry = readDeclaration(code, declaration) end

  -- Once a schedule has ended, other default routes around the same words are no reason to run it again.
  local isSame = oldDue and oldDefinition == definition
  if not live then isSame = isKnown or (record and withoutRoutes(oldDefinition) == withoutRoutes(definition)) end
  if isSame then
    if entry then call("HSET", K.declared, code, entry) end
    return { "unchanged", oldDue, oldState or false }
  end
  local isTimely = (from == "" or now >= tonumber(from)) and (before == "" or now < tonumber(before))
  if (revision or "") ~= expected or not isTimely then
    return { "differs", revision or "", oldState or "", string.match(oldDefinition or "", "^[^\n]*"), oldDue }
  end

  local written = newRevision() .. "\n" .. state .. "\n" .. definition
  if not storedFormat then call("HSETNX", K.meta, "format", FORMAT) end
  if entry then call("HSET", K.declared, code, entry) end
  if anyAside then call("HDEL", K.aside, "schedule:" .. code) end
  if sub(due, 1, 1) == "+" then due = digits(now + tonumber(sub(due, 2))) end
  if record and not live then call("DEL", K.ended .. code) end
  putRecord(code, written, due, retention)
  earliest = math.min(earliest, tonumber(due) or earliest)
  return due
end

local function registerNext()
  position = position + 8
  return register(unpack(ARGV, position - 7, position))
end

-- The leader looks by itself every second, so it need not hear of anything later than that.
local function wakeLeader()
  if earliest < now + 2000 then attempt("PUBLISH", K.dueChannel, digits(earliest)) end
end
