-- What most scripts need: Redis's clock, checks of types, and commands with many arguments.

-- Lua finds a local more quickly than a global.
local call, tryCall, type, unpack = redis.call, redis.pcall, type, unpack
local find, match, sub = string.find, string.match, string.sub

local clock = call("TIME")
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

-- Formats a number as plain digits. Lua would write a large number with an exponent.
local function digits(number)
  return string.format("%d", number)
end

local nowText = digits(now)

-- `unpack` takes a few thousand values at most, so they go in chunks. The chunk size is even, so pairs stay together.
local function callWithAll(command, key, values)
  for first = 1, #values, 1000 do
    call(command, key, unpack(values, first, math.min(first + 999, #values)))
  end
end

-- Whether any of the keys exists. Usually none does, and the caller can then skip a check of each key.
local function anyExists(keys)
  for first = 1, #keys, 1000 do
    if call("EXISTS", unpack(keys, first, math.min(first + 999, #keys))) > 0 then return true end
  end
  return false
end

local function canHold(key, wanted)
  local found = call("TYPE", key).ok
  return found == wanted or found == "none"
end

-- Redis does not undo a script that fails halfway, so types are checked before the first write.
local function requireType(wanted, ...)
  for _, key in ipairs({ ... }) do
    if not canHold(key, wanted) then error("WRONGTYPE the key " .. key .. " should hold a " .. wanted, 0) end
  end
end

-- Runs a command on a key that may hold the wrong type. Returns nil if the command fails.
local function callOrNil(...)
  local reply = tryCall(...)
  if type(reply) == "table" and reply.err then return nil end
  return reply
end

-- A full Redis refuses a script's first write if that write could need memory, but never refuses a later write. So a
-- script chooses whether it runs on a full Redis by making a harmless first write to a key that never exists.
local NO_KEY = KEYS[1] .. "\0"

local function runEvenIfFull()
  call("DEL", NO_KEY)
end

local function refuseIfFull()
  call("SET", NO_KEY, "", "XX")
end
