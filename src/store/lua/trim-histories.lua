-- Takes the ids of runs that have expired out of the histories that are due for that.
-- ARGV: retention.
--#include shard
--#include records

runEvenIfFull()
local retention, idsLeft = tonumber(retentionOr(take())), 5000

-- Returns how long to wait before the next look, or nothing if only the runs that are always kept are left.
local function trim(history)
  for _ = 1, (attempt("ZCARD", history) or 0) - RUNS_ALWAYS_KEPT do
    if idsLeft == 0 then return 0 end
    local id = call("ZRANGE", history, 0, 0)[1]
    local life = call("PTTL", K.run .. id)
    if life ~= -2 then return math.max(life + 1, math.ceil(retention / 4)) end
    call("ZREM", history, id)
    idsLeft = idsLeft - 1
  end
end

for _, code in ipairs(call("ZRANGEBYSCORE", K.trims, "-inf", digits(now), "LIMIT", 0, 500)) do
  local wait = trim(K.history .. code)
  if wait then call("ZADD", K.trims, digits(now + wait), code) else call("ZREM", K.trims, code) end
end
