-- Reads records of a run's steps.
-- Reply: the record (nil for none) of each step that fits in the reply; or nil if the run is gone.
--#include ../include/shard.lua
--#include ../../redis/include/pages.lua

local key, records = K.run .. args.id, {}
if call("EXISTS", key) == 0 then return false end
for _, index in ipairs(args.indexes) do
  if bytesLeft <= 0 then break end
  local record = call("HGET", key, index)
  records[#records + 1] = record and spend(record)
end
return records
