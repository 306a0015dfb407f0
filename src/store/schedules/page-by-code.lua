-- Reads the codes that begin with `prefix` and sort after `after`. `CodeQuery` in code-index.ts describes `among`.
-- Reply: the codes, and the last code that was looked at if more may follow.
--#include ../include/shard.lua
--#include ../include/due-rank.lua

local prefix, among = args.prefix, args.among

-- These all have the same score, so they are in the order of their codes.
local function readNeverDue()
  local first, codes = rankAfter("inf", args.after or prefix), {}
  if not args.after and call("ZSCORE", K.due, prefix) == "inf" then first = first - 1 end
  for _, code in ipairs(call("ZRANGE", K.due, first, first + args.most - 1)) do
    if sub(code, 1, #prefix) == prefix then codes[#codes + 1] = code end
  end
  return codes
end

local function readIndex(key)
  -- No text in UTF-8 has the byte 255.
  return call("ZRANGEBYLEX", key, args.after and "(" .. args.after or "[" .. prefix, "(" .. prefix .. "\255", "LIMIT", 0, args.most)
end

local codes = among == "never due" and readNeverDue() or readIndex(among == "failing" and K.failing or K.codes)
local last = #codes == args.most and codes[#codes]
if among == "live" or #codes == 0 then return { codes, last } end
local scheduled = {}
for index, due in ipairs(call("ZMSCORE", K.due, unpack(codes))) do
  if due then scheduled[#scheduled + 1] = codes[index] end
end
return { scheduled, last }
