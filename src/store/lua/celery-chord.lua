-- Counts a member of a Celery chord, as Celery's Redis backend does, but only once however often the member runs.
-- KEYS: the entries (.j), the size (.s), the addition to it (.t), the id of the member that came last.
-- ARGV: the member's id, its place in the group ("+inf" if it has none), its entry, the keys' lifetime.
-- Reply: all entries in order if the callback is this member's to send, else nil.

local id, place, entry, lifetime = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local isOrdered = redis.call("TYPE", KEYS[1]).ok ~= "list"
local function entries(from, to)
  return isOrdered and redis.call("ZRANGEBYSCORE", KEYS[1], from, to) or redis.call("LRANGE", KEYS[1], 0, -1)
end

local isCounted = false
for _, other in ipairs(entries(place, place)) do
  isCounted = isCounted or string.match(other, '^%[1, ?"(.-)",') == id
end
if not isCounted then
  local count = isOrdered and redis.call("ZADD", KEYS[1], place, entry) and redis.call("ZCARD", KEYS[1]) or redis.call("RPUSH", KEYS[1], entry)
  local size = redis.call("GET", KEYS[2])
  if size and count == size + (redis.call("GET", KEYS[3]) or 0) then redis.call("SET", KEYS[4], id) end
  for _, key in ipairs(KEYS) do
    if redis.call("PTTL", key) < tonumber(lifetime) then redis.call("PEXPIRE", key, lifetime) end
  end
end
return redis.call("GET", KEYS[4]) == id and entries("-inf", "+inf")
