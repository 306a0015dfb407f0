-- Writes changes to runs. What goes to keys that all runs share is gathered, and written by `flushRuns`.
--#include records

local timersSet, timersRemoved, endedCodes = {}, {}, {}
local messages = {}
for index = 2, #KEYS do messages[tostring(index)] = {} end

local function append(list, first, second)
  local size = #list
  list[size + 1], list[size + 2] = first, second
end

-- The latest runs of a code that is still scheduled do not expire. Every other ended run does.
local function archive(code, id, startedAt, isScheduled, retention)
  local history = K.history .. code
  local size = attempt("ZADD", history, startedAt, id) and call("ZCARD", history)
  if not size or not isScheduled then
    call("PEXPIRE", K.run .. id, retention)
    call("PEXPIRE", history, retention)
    expireEnded(code, retention)
  else
    call("PERSIST", history)
    if size > RUNS_ALWAYS_KEPT then
      local isLatest = call("ZREVRANK", history, id) < RUNS_ALWAYS_KEPT
      local displaced = isLatest and call("ZREVRANGE", history, RUNS_ALWAYS_KEPT, RUNS_ALWAYS_KEPT)[1] or id
      call("PEXPIRE", K.run .. displaced, retention)
      attempt("ZADD", K.trims, "NX", digits(now + retention), code)
    end
  end
  if size and size > RUNS_ALWAYS_KEPT then
    for _, old in ipairs(call("ZRANGE", history, 0, 9)) do
      if call("EXISTS", K.run .. old) == 1 then break end
      call("ZREM", history, old)
    end
  end
  append(endedCodes, code)
end

-- The same in fewer steps, for the usual end of a one-off. False, with nothing done, if the code has had other runs.
local function archiveOnlyRun(code, id, open, retention)
  local history = K.history .. code
  if call("RENAMENX", open, history) == 0 then return false end
  call("PEXPIRE", K.run .. id, retention)
  call("PEXPIRE", history, retention)
  if not isDeclared(code) then call("PEXPIRE", K.ended .. code, retention) end
  endedCodes[#endedCodes + 1] = code
  return true
end

-- Takes from ARGV: how the run ended ("" if it goes on); a count, then index, record and timer ("" for none) of each
-- changed step; a count, then the list's place in KEYS and the text of each message. Returns how the run ended, if it did.
-- The arguments after `id` are further fields and their values.
local function writeRun(id, ...)
  local key, ending, steps = K.run .. id, ARGV[position + 1], tonumber(ARGV[position + 2])
  local first = position + 3
  local after = first + 3 * steps
  for at = first, after - 1, 3 do
    local timer, taskId = ARGV[at + 2], id .. "-" .. ARGV[at]
    if timer == "" then timersRemoved[#timersRemoved + 1] = taskId else append(timersSet, timer, taskId) end
  end
  position = after + 2 * ARGV[after]
  for at = after + 1, position, 2 do
    local list = messages[ARGV[at]]
    list[#list + 1] = ARGV[at + 1]
  end

  if steps == 1 and ending == "" then
    call("HSET", key, ARGV[first], ARGV[first + 1], ...)
  elseif steps == 1 then
    call("HSET", key, ARGV[first], ARGV[first + 1], "end", ending, ...)
  else
    local fields = { ... }
    if ending ~= "" then append(fields, "end", ending) end
    for at = first, after - 1, 3 do append(fields, ARGV[at], ARGV[at + 1]) end
    callWithAll("HSET", key, fields)
  end
  return ending ~= "" and ending
end

local function flushRuns(pushCommands, epoch)
  callWithAll("ZREM", K.timers, timersRemoved)
  callWithAll("ZADD", K.timers, timersSet)
  for index = 2, #KEYS do
    local list = messages[tostring(index)]
    if pushCommands[index] ~= "XADD" then callWithAll(pushCommands[index], KEYS[index], list) end
    for _, message in ipairs(pushCommands[index] == "XADD" and list or {}) do
      call("XADD", KEYS[index], "*", "epoch", epoch, "message", message)
    end
  end
  if #endedCodes > 0 then attempt("PUBLISH", K.endedChannel, cjson.encode(endedCodes)) end
end
