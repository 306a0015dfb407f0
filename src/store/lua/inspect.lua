-- Reads what is stored under codes, all at one moment.
-- ARGV: how many run ids to list from each index, then the codes.
-- Reply: now, then for as many of the codes as fit: its record, whether that is still scheduled, due, and {id, start, ...} of its latest runs.
--#include shard
--#include pages

local most = tonumber(take())
local reply = { now }
while position < #ARGV and bytesLeft > 0 do
  local code = take()
  local live = call("HGET", K.schedules, code)
  local runs = {}
  for _, index in ipairs(most > 0 and { K.open, K.closing, K.history } or {}) do
    for _, value in ipairs(attempt("ZREVRANGE", index .. code, 0, most - 1, "WITHSCORES") or {}) do
      runs[#runs + 1] = value
    end
  end
  local record = live or attempt("GET", K.ended .. code) or false
  spend(record or "")
  reply[#reply + 1] = { record, live and 1 or 0, call("ZSCORE", K.due, code), runs }
end
return reply
