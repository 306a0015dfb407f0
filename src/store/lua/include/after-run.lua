-- What the end of a run means for its schedule.
--#include records

local anyFailures = call("TYPE", K.failures).ok == "hash"
local anyAwaiting = call("TYPE", K.awaiting).ok == "set"

-- The pause is written here, with the failure that causes it, so that no occurrence can slip in between.
local function countFailure(code)
  local _, state, definition = splitRecord(call("HGET", K.schedules, code))
  local most = tonumber(string.match(string.match(definition or "", "^[^\n]*\n([^\n]*)") or "", '"pauseAfterFailures":(%d+)') or "")
  local count = most and attempt("HINCRBY", K.failures, code, 1)
  if not count then return end
  anyFailures = true
  if count < most or find(state, '"paused":{', 1, true) then return end
  local note = count == 1 and "a run failed" or count .. " runs in a row failed"
  local paused = '{"paused":{"at":' .. digits(now) .. ',"note":"' .. note .. '"}' .. (state == "" and "}" or "," .. sub(state, 2))
  call("HSET", K.schedules, code, newRevision() .. "\n" .. paused .. "\n" .. definition)
end

local function afterRun(code, id, ending, isScheduled)
  local state = string.match(ending, '^{"state":"(%u+)"')
  if state == "FAILURE" and attempt("LPUSH", K.failed, cjson.encode({ code, id, ending })) then
    call("LTRIM", K.failed, 0, 49)
    call("EXPIRE", K.failed, 7 * 86400)
  end
  if state == "FAILURE" and isScheduled then countFailure(code) end
  if state == "SUCCESS" and anyFailures then call("HDEL", K.failures, code) end
  -- A schedule that no longer waits may be due at its very occurrence, and that score must not be overwritten.
  if anyAwaiting and call("SREM", K.awaiting, code) == 1 then
    local _, stored = splitRecord(call("HGET", K.schedules, code))
    local _, fields = pcall(cjson.decode, stored or "")
    if type(fields) == "table" and fields.next ~= nil then
      call("ZADD", K.due, "XX", digits(now), code)
      attempt("PUBLISH", K.dueChannel, digits(now))
    end
  end
end
