-- Writes tasks' states to a result backend. As in Celery, only another success replaces a success.
-- KEYS: the states' keys. ARGV: their lifetime, the family of protocols, the states.

local isCelery = ARGV[2] == "celery"
local function isSuccess(state)
  return type(state) == "string" and string.find(state, isCelery and '^{"status": ?"SUCCESS"' or '"State":"SUCCESS"', 1, not isCelery)
end

for index, key in ipairs(KEYS) do
  local state = ARGV[index + 2]
  if isCelery and tonumber(state) then
    -- The size of a chord, which has to last until its members have run.
    redis.call("SET", key, state, "EX", 86400)
  elseif isSuccess(state) or not isSuccess(redis.pcall("GET", key)) then
    redis.call("SET", key, state, "PX", ARGV[1])
    -- A Celery client that is already waiting listens, and does not look again.
    if isCelery then redis.pcall("PUBLISH", key, state) end
  end
end
