-- A schedule's record is its revision, its state and its definition, with a line break after each of the first two.

local RUNS_ALWAYS_KEPT = 20
local LAST_KEPT = tostring(RUNS_ALWAYS_KEPT - 1)

-- Nothing if the record is damaged.
local function splitRecord(record)
  local _, first, revision = find(record or "", "^(%d+)\n")
  local second = first and find(record, "\n", first + 1, true)
  if second then return revision, sub(record, first + 1, second - 1), sub(record, second + 1) end
end

-- Revisions come from one counter, so a code that is cancelled and registered again never repeats one. All that a
-- script writes shares one, since nobody can have read what lay between two of its writes.
local scriptsRevision
local function newRevision()
  scriptsRevision = scriptsRevision or digits(call("HINCRBY", K.meta, "revision", 1))
  return scriptsRevision
end

-- The leader's setting holds for everyone, so that a client without it does not shorten the history.
local function retentionOr(fallback)
  return call("HGET", K.meta, "retention") or fallback
end

-- A file goes on declaring a schedule after it has ended, so what it has done must not be forgotten.
local anyDeclared = call("TYPE", K.declared).ok == "hash"
local function isDeclared(code)
  return anyDeclared and call("HEXISTS", K.declared, code) == 1
end

local function expireEnded(code, retention)
  if call("EXISTS", K.open .. code) == 0 and not isDeclared(code) then call("PEXPIRE", K.ended .. code, retention) end
end

-- For a code that has no further occurrence: its latest runs now expire like any others.
local function releaseHistory(code, retention)
  local latest = attempt("ZREVRANGE", K.history .. code, "0", LAST_KEPT)
  if not latest or #latest == 0 then return end
  for _, id in ipairs(latest) do call("PEXPIRE", K.run .. id, retention) end
  call("PEXPIRE", K.history .. code, retention)
end

-- Stores a record with the instant at which it is due, or, if that is "", as one that has ended.
local function putRecord(code, record, due, retention)
  if due ~= "" then
    call("HSET", K.schedules, code, record)
    call("ZADD", K.due, due, code)
    return
  end
  call("HDEL", K.schedules, code)
  call("ZREM", K.due, code)
  attempt("HDEL", K.failures, code)
  call("SET", K.ended .. code, record)
  expireEnded(code, retention)
  releaseHistory(code, retention)
end
