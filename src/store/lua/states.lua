-- Writes tasks' states to a result backend.
-- KEYS: the states' keys.
-- ARGV: their lifetime; "overwrite", or "keep" to leave a recorded success as it is; then the states.

local function hasSucceeded(key)
  local old = redis.pcall("GET", key)
  return type(old) == "string" and string.find(old, '"State":"SUCCESS"', 1, true)
end

for index, key in ipairs(KEYS) do
  if ARGV[2] == "overwrite" or not hasSucceeded(key) then redis.call("SET", key, ARGV[index + 2], "PX", ARGV[1]) end
end
