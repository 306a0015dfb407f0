-- Lists a page of Carillon's messages that a Node worker holds.
-- ARGV: the worker, the cursor ("0" at the start).
-- Reply: the next cursor ("0" at the end), the messages' tokens, the end of its lease if that has passed.
--#include queue-keys
--#include common
--#include token
--#include pages

local worker, cursor, tokens = take(), take(), {}
local leaseEnd = tonumber(call("ZSCORE", K.workers, worker)) or 0
for _ = 1, 100 do
  local page = attempt("HSCAN", K.held .. worker, cursor, "COUNT", 5) or { "0", {} }
  for index = 2, #page[2], 2 do
    local run, step, number = tokenOf(spend(page[2][index]))
    if run then tokens[#tokens + 1] = run .. "-" .. step .. "-" .. number end
  end
  cursor = page[1]
  if cursor == "0" or bytesLeft <= 0 then break end
end
return { cursor, tokens, leaseEnd < now and leaseEnd }
