-- Removes messages from one stretch of the Go workers' own set of delayed tasks.
-- KEYS: the delayed set, Vecna's cache of it, Vecna's periodic definitions.
-- ARGV: cursor, a count and that many Vecna codes, then the tokens of Carillon's own messages.
-- Reply: the next cursor, the codes whose definitions were removed, and {code or token, task id, name} for each message.
--#include common
--#include token

local cursor = take()
local codes, tokens, undefined, removed = {}, {}, {}, {}
for _ = 1, take() do
  local code = take()
  codes[code] = true
  -- With its definition in place, a periodic task that is running would park its next occurrence.
  if cursor == "0" and attempt("HDEL", KEYS[3], code) == 1 then undefined[#undefined + 1] = code end
end
while position < #ARGV do tokens[take()] = true end

-- Go writes a struct's fields in order: the id and the name first, and Vecna's code last.
local function textAt(message, pattern)
  local isText, text = pcall(cjson.decode, string.match(message, pattern) or "")
  return isText and text or nil
end

local page = attempt("ZSCAN", KEYS[1], cursor, "COUNT", 500) or { "0", {} }
for index = 1, #page[2], 2 do
  local message = page[2][index]
  local run, step, number = tokenOf(message)
  local handle = run and run .. "-" .. step .. "-" .. number or textAt(message, '^.*,"Code":(".*")}$')
  if handle and (run and tokens or codes)[handle] and call("ZREM", KEYS[1], message) == 1 then
    local id = textAt(message, '^{"U?U?ID":(".-"),"Name":') or ""
    attempt("HDEL", KEYS[2], id)
    removed[#removed + 1] = { handle, id, textAt(message, '"Name":(".-"),"RoutingKey":') or "" }
  end
end
return { page[1], undefined, removed }
