-- Reads the codes that begin with `prefix` and sort after `after`, from the index of codes.
-- With `onlyScheduled`, a code is left out if it has no further occurrence or has been set aside.
-- Reply: the codes, and the last code that was looked at if more may follow.
--#include ../include/shard.lua

-- No text in UTF-8 has the byte 255.
local from = args.after and "(" .. args.after or "[" .. args.prefix
local codes = call("ZRANGEBYLEX", K.codes, from, "(" .. args.prefix .. "\255", "LIMIT", 0, args.most)
local last = #codes == args.most and codes[#codes]
if not args.onlyScheduled or #codes == 0 then return { codes, last } end
local scheduled = {}
for index, due in ipairs(call("ZMSCORE", K.due, unpack(codes))) do
  if due then scheduled[#scheduled + 1] = codes[index] end
end
return { scheduled, last }
