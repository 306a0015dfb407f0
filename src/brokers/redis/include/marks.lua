-- Reads the marks that say which messages have been called off. Beside a queue, the hash `withdrawn:<run>` has:
--   "*"                      set if the whole run is cancelled
--   "void:<step>"            the last attempt that was called off, which covers the earlier attempts too
--   "took:<step>"            the last attempt whose message was taken off the queue
--   "took:<step>:<attempt>"  set for each other attempt whose message was taken back
--   "dropped:<step>"         the last attempt that a Node worker stopped because of a timeout
--   "held:<step>:<attempt>"  set while a worker may hold the attempt (see ../withdrawal/keep-marks.lua)
--   "held"                   the number of attempts that may be held

--#include token.lua

local function isCalledOff(run, step, number)
  local marks = callOrNil("HMGET", K.withdrawn .. run, "*", "void:" .. step) or {}
  return marks[1] or (tonumber(marks[2]) or 0) >= tonumber(number)
end

-- If the message has been called off, records it as taken back and returns its token. The caller drops the message.
local function takeIfCalledOff(message)
  local run, step, number = tokenOf(message)
  if not run or not isCalledOff(run, step, number) then return nil end
  local marks, field = K.withdrawn .. run, "took:" .. step
  local before = call("HGET", marks, field)
  if before then call("HSET", marks, field .. ":" .. before, 1) end
  call("HSET", marks, field, number)
  return run .. "-" .. step .. "-" .. number
end

-- A quick check that returns false only if none of the messages has been called off.
local function anyMayBeCalledOff(messages)
  local keys, prefix = {}, K.withdrawn
  for index = 1, #messages do
    local run = match(messages[index], '^{"U?U?ID":"([^"-]*)')
    if not run then return true end
    keys[index] = prefix .. run
  end
  return anyExists(keys)
end
