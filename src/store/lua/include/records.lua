-- A schedule's record is its revision, its state and its definition, with a line break after each of the first two.

local RUNS_ALWAYS_KEPT = 20

-- Nothing if the record is damaged.
local function splitRecord(record)
  local _, last, revision, state = string.find(record or "", "^(%d+)\n([^\n]*)\n")
  if last then return revision, state, string.sub(record, last + 1) end
end

-- Revisions come from one counter, so a code that is cancelled and registered again never repeats one.
local revisionsLeft, lastRevision = 0, 0
local function newRevision()
  if revisionsLeft == 0 then
    revisionsLeft = 64
    lastRevision = redis.call("HINCRBY", K.meta, "revision", revisionsLeft) - revisionsLeft
  end
  revisionsLeft, lastRevision = revisionsLeft - 1, lastRevision + 1
  return digits(lastRevision)
end

-- The leader's setting holds for everyone, so that a client without it does not shorten the history.
local function retentionOr(fallback)
  return redis.call("HGET", K.meta, "retention") or fallback
end

-- A file goes on declaring a schedule after it has ended, so what it has done must not be forgotten.
local anyDeclared = redis.call("TYPE", K.declared).ok == "hash"
local function expireEnded(code, retention)
  if redis.call("EXISTS", K.open .. code) == 1 or (anyDeclared and redis.call("HEXISTS", K.declared, code) == 1) then return end
  redis.call("PEXPIRE", K.ended .. code, retention)
end

-- For a code that has no further occurrence: its latest runs now expire like any others.
local function releaseHistory(code, retention)
  local latest = attempt("ZREVRANGE", K.history .. code, 0, RUNS_ALWAYS_KEPT - 1)
  if not latest or #latest == 0 then return end
  for _, id in ipairs(latest) do redis.call("PEXPIRE", K.run .. id, retention) end
  redis.call("PEXPIRE", K.history .. code, retention)
end

-- Stores a record with the instant at which it is due, or, if that is "", as one that has ended.
local function putRecord(code, record, due, retention)
  if due ~= "" then
    redis.call("HSET", K.schedules, code, record)
    redis.call("ZADD", K.due, due, code)
    return
  end
  redis.call("HDEL", K.schedules, code)
  redis.call("ZREM", K.due, code)
  attempt("HDEL", K.failures, code)
  redis.call("SET", K.ended .. code, record)
  expireEnded(code, retention)
  releaseHistory(code, retention)
end
