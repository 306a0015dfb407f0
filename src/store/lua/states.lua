-- Writes tasks' states to a result backend.
-- KEYS: the states' keys.
-- ARGV: their lifetime; "overwrite", or "keep" to leave a recorded success as it is; the family of protocols; the states.

local function hasSucceeded(key)
  local old = redis.pcall("GET", key)
  if type(old) ~= "string" then return false end
  return string.find(old, ARGV[3] == "celery" and '^{"status": ?"SUCCESS"' or '"State":"SUCCESS"')
end

for index, key in ipairs(KEYS) do
  if ARGV[2] == "overwrite" or not hasSucceeded(key) then
    redis.call("SET", key, ARGV[index + 3], "PX", ARGV[1])
    -- A Celery client that is already waiting listens, and does not look again.
    if ARGV[3] == "celery" then redis.pcall("PUBLISH", key, ARGV[index + 3]) end
  end
end
