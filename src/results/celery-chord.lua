-- Counts a member of a Celery chord, as Celery's Redis backend does, but only once however often the member runs.
-- `place` is the member's place in its group, or "+inf" if it has none.
-- Reply: all the entries in order if this member must send the chord's callback, or else nil.

local keys, id, place, entry, lifetime = args.keys, args.taskId, args.place, args.entry, args.lifetime
local isOrdered = redis.call("TYPE", keys.entries).ok ~= "list"
local function entries(from, to)
  return isOrdered and redis.call("ZRANGEBYSCORE", keys.entries, from, to) or redis.call("LRANGE", keys.entries, 0, -1)
end

local isCounted = false
for _, other in ipairs(entries(place, place)) do
  isCounted = isCounted or string.match(other, '^%[1, ?"(.-)",') == id
end
if not isCounted then
  local count = isOrdered and redis.call("ZADD", keys.entries, place, entry) and redis.call("ZCARD", keys.entries) or redis.call("RPUSH", keys.entries, entry)
  local size = redis.call("GET", keys.size)
  if size and count == size + (redis.call("GET", keys.addedSize) or 0) then redis.call("SET", keys.lastMember, id) end
  for _, key in pairs(keys) do
    if redis.call("PTTL", key) < tonumber(lifetime) then redis.call("PEXPIRE", key, lifetime) end
  end
end
return redis.call("GET", keys.lastMember) == id and entries("-inf", "+inf")
