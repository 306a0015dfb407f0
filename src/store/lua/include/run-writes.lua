-- Writes changes to runs. What goes to keys that all runs share is gathered, and written by `flushRuns`.
--#include records

local timersSet, timersRemoved, endedCodes = {}, {}, {}
local messages = {}
for index = 2, #KEYS do messages[index] = {} end

local function append(list, first, second)
  local size = #list
  list[size + 1], list[size + 2] = first, second
end

-- The latest runs of a code that is still scheduled do not expire. Every other ended run does.
local function archive(code, id, startedAt, isScheduled, retention)
  local history = K.history .. code
  local size = attempt("ZADD", history, startedAt, id) and redis.call("ZCARD", history)
  if not size or not isScheduled then
    redis.call("PEXPIRE", K.run .. id, retention)
    redis.call("PEXPIRE", history, retention)
    expireEnded(code, retention)
  else
    redis.call("PERSIST", history)
    if size > RUNS_ALWAYS_KEPT then
      local isLatest = redis.call("ZREVRANK", history, id) < RUNS_ALWAYS_KEPT
      local displaced = isLatest and redis.call("ZREVRANGE", history, RUNS_ALWAYS_KEPT, RUNS_ALWAYS_KEPT)[1] or id
      redis.call("PEXPIRE", K.run .. displaced, retention)
    end
  end
  if size and size > RUNS_ALWAYS_KEPT then
    for _, old in ipairs(redis.call("ZRANGE", history, 0, 9)) do
      if redis.call("EXISTS", K.run .. old) == 1 then break end
      redis.call("ZREM", history, old)
    end
  end
  append(endedCodes, code)
end

-- Takes from ARGV: how the run ended ("" if it goes on); a count, then index, record and timer ("" for none) of each
-- changed step; a count, then the list's place in KEYS and the text of each message. Returns how the run ended, if it did.
local function writeRun(id, fields)
  local ending = take()
  if ending ~= "" then append(fields, "end", ending) end
  for _ = 1, take() do
    local index, record, timer = take(), take(), take()
    append(fields, index, record)
    if timer == "" then append(timersRemoved, id .. "-" .. index) else append(timersSet, timer, id .. "-" .. index) end
  end
  for _ = 1, take() do
    local list = messages[tonumber(take())]
    list[#list + 1] = take()
  end
  callWithAll("HSET", K.run .. id, fields)
  return ending ~= "" and ending
end

local function flushRuns(pushCommands)
  callWithAll("ZREM", K.timers, timersRemoved)
  callWithAll("ZADD", K.timers, timersSet)
  for index = 2, #KEYS do
    if pushCommands[index] ~= "XADD" then callWithAll(pushCommands[index], KEYS[index], messages[index]) end
    for _, message in ipairs(pushCommands[index] == "XADD" and messages[index] or {}) do
      redis.call("XADD", KEYS[index], "*", "message", message)
    end
  end
  if #endedCodes > 0 then attempt("PUBLISH", K.endedChannel, cjson.encode(endedCodes)) end
end
