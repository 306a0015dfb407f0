-- Reads records of a run's steps.
-- ARGV: the run's id, then the steps' numbers.
-- Reply: the record (nil for none) of as many of them as fit; or nil if the run is gone.
--#include shard
--#include pages

local key, records = K.run .. take(), {}
if call("EXISTS", key) == 0 then return false end
while position < #ARGV and bytesLeft > 0 do
  local record = call("HGET", key, take())
  records[#records + 1] = record and spend(record)
end
return records
