-- Writes tasks' states to a result backend. As in Celery, only another success replaces a success.
-- KEYS: the states' keys. ARGV: their lifetime, the family of protocols, a rule, the states.
-- The rule says what may be written over:
--   "always": anything.
--   "if-absent": nothing.
--   "over-json": a state in JSON. Any other, or none, may belong to an app whose workers fail on JSON.
--   "over-python-json-or-clear": JSON that Python wrote, which proves that the app reads it. Any other is deleted.
--   "clear": the state is deleted, and nothing is written.

local lifetime, isCelery, rule = ARGV[1], ARGV[2] == "celery", ARGV[3]

if rule == "if-absent" then
  for index, key in ipairs(KEYS) do redis.call("SET", key, ARGV[index + 3], "PX", lifetime, "NX") end
  return
end

local function isSuccess(state)
  if not isCelery then return string.find(state, '"State":"SUCCESS"', 1, true) end
  -- The status comes first in JSON, pickle and msgpack alike. YAML has it on a line of its own.
  return string.find(string.sub(state, 1, 40), "status%U%U?%U?%U?SUCCESS") or
    (string.sub(state, 1, 9) == "children:" and string.find(state, "\nstatus: SUCCESS\n", 1, true))
end

local function mayWriteOver(before)
  if rule == "over-json" then return string.sub(before, 1, 1) == "{" end
  if rule == "over-python-json-or-clear" then return string.sub(before, 1, 12) == '{"status": "' end
  return rule == "always"
end

local function write(key, state)
  redis.call("SET", key, state, "PX", lifetime)
  -- A Celery client that is already waiting listens, and does not look again.
  if isCelery then redis.pcall("PUBLISH", key, state) end
end

for index, key in ipairs(KEYS) do
  local state = ARGV[index + 3]
  if isCelery and tonumber(state) then
    -- The size of a chord, which has to last until its members have run.
    redis.call("SET", key, state, "EX", 86400)
  elseif isSuccess(state) then
    write(key, state)
  else
    local before = redis.pcall("GET", key)
    if type(before) ~= "string" then before = "" end
    -- A script cannot look into a compressed state, which may be a success.
    if not isSuccess(before) and string.sub(before, 2, 18) ~= "celery-compressed" then
      if mayWriteOver(before) then write(key, state) elseif rule ~= "over-json" then redis.call("DEL", key) end
    end
  end
end
