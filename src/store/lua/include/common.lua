-- What every script has: Redis's clock, a reader for its arguments, and commands with many arguments.

-- A local is found more quickly than a global.
local ARGV, call, tryCall, find, sub, type, unpack = ARGV, redis.call, redis.pcall, string.find, string.sub, type, unpack

local clock = call("TIME")
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local position = 0
local function take()
  position = position + 1
  return ARGV[position]
end

-- Lua would write a large number with an exponent.
local function digits(number)
  return string.format("%.0f", number)
end

-- `unpack` takes a few thousand values at most. The size is even, so pairs stay together.
local function callWithAll(command, key, values)
  for first = 1, #values, 1000 do
    call(command, key, unpack(values, first, math.min(first + 999, #values)))
  end
end

-- Whether any of the keys exists. One look at all of them usually spares a look at each.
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

-- A command on a key that may have been damaged: nil if it fails.
local function attempt(...)
  local reply = tryCall(...)
  if type(reply) == "table" and reply.err then return nil end
  return reply
end

-- A full Redis refuses a script's first write if that could need memory, and none after it. So a script decides
-- whether it runs there by its first write, to a key that never exists.
local NO_KEY = KEYS[1] .. "\0"
-- On a Cluster, script.ts names it too.
if KEYS[#KEYS] == NO_KEY then KEYS[#KEYS] = nil end

local function runEvenIfFull()
  call("DEL", NO_KEY)
end

local function refuseIfFull()
  call("SET", NO_KEY, "", "XX")
end
