-- Reads runs.
-- ARGV: the most fields (the first run is read whatever its size), then run ids.
-- Reply: for as many of the runs as fit: whether it is among its code's open runs, and {field, value, ...}.
--#include shard

local fieldsLeft = tonumber(take())
local reply = {}
while position < #ARGV and fieldsLeft > 0 do
  local id = take()
  local fields = attempt("HGETALL", K.run .. id) or { "head", "" }
  local code = attempt("HGET", K.run .. id, "code")
  reply[#reply + 1] = { code and attempt("ZSCORE", K.open .. code, id) and 1 or 0, fields }
  fieldsLeft = fieldsLeft - #fields / 2
end
return reply
