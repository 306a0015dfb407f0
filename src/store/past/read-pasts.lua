-- Reads codes' pasts.
-- Reply: the retention, then what ../include/past-reply.lua says of each code that fits in the reply.
--#include ../include/shard.lua
--#include ../include/past-reply.lua

loadOpen(args.codes)
local reply = { retentionNow() }
for index, code in ipairs(args.codes) do
  if bytesLeft <= 0 then break end
  reply[index + 1] = pastReply(code, call("HEXISTS", K.schedules, code) == 1)
end
return reply
