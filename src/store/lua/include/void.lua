-- Tells which messages have been called off. Beside a queue, the hash `withdrawn:<run>` has the field "*" if the whole
-- run is cancelled, "void:<step>" with the last attempt that was given up on, "took:<step>" with the last attempt
-- whose message was taken off the queue, "took:<step>:<attempt>" for each taken before that one, and "dropped:<step>"
-- with the last that a Node worker stopped for a timeout. keep-marks.lua adds "held" and "held:<step>:<attempt>".

--#include token

-- How long marks last while a message may still come back. marks.ts has the same figure.
local LONG_MARK = 7 * 24 * 3600 * 1000

local function isVoid(run, step, number)
  local marks = attempt("HMGET", K.withdrawn .. run, "*", "void:" .. step) or {}
  return marks[1] or (tonumber(marks[2]) or 0) >= tonumber(number)
end

-- If the message has been called off, records that it is being taken and returns its token.
local function takeIfVoid(message)
  local run, step, number = tokenOf(message)
  if not run or not isVoid(run, step, number) then return nil end
  local marks, field = K.withdrawn .. run, "took:" .. step
  local before = call("HGET", marks, field)
  if before then call("HSET", marks, field .. ":" .. before, 1) end
  call("HSET", marks, field, number)
  return run .. "-" .. step .. "-" .. number
end

-- False if one look shows that none of the messages has been called off.
local function anyMayBeVoid(messages)
  local keys = {}
  for index, message in ipairs(messages) do
    local _, _, run = find(message, '^{"U?U?ID":"(%w+)')
    if not run then return true end
    keys[index] = K.withdrawn .. run
  end
  return anyExists(keys)
end
