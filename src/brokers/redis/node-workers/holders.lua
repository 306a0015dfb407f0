-- Lists a page of Carillon's messages that a Node worker holds.
-- Reply: the next cursor ("0" at the end), the messages' tokens, the end of the worker's lease if that has passed.
--#include ../../../redis/include/common.lua
--#include ../include/token.lua
--#include ../../../redis/include/pages.lua

local worker, cursor, tokens = args.worker, args.cursor, {}
local leaseEnd = tonumber(call("ZSCORE", K.workers, worker)) or 0
for _ = 1, 100 do
  local page = callOrNil("HSCAN", K.held .. worker, cursor, "COUNT", 5) or { "0", {} }
  for index = 2, #page[2], 2 do
    local run, step, number = tokenOf(spend(page[2][index]))
    if run then tokens[#tokens + 1] = run .. "-" .. step .. "-" .. number end
  end
  cursor = page[1]
  if cursor == "0" or bytesLeft <= 0 then break end
end
return { cursor, tokens, leaseEnd < now and leaseEnd }
