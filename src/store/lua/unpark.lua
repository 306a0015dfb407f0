-- Removes messages from one stretch of the Go workers' own set of delayed tasks.
-- KEYS: the delayed set, Vecna's cache of it, Vecna's periodic definitions.
--   Where they lie in different slots, one of them is given three times, and commands for the other types do nothing.
-- ARGV: cursor, a count and that many Vecna codes, then the tokens of Carillon's own messages.
-- Reply: the next cursor, {code, spec} for each definition that was removed, and {code or token, task id, name, spec}
--   for each message.
--#include common
--#include token
--#include pages

-- Go writes a struct's fields in order: the id and the name first, and Vecna's spec and code last.
local function textAt(message, pattern)
  local isText, text = pcall(cjson.decode, string.match(message, pattern) or "")
  return isText and text or nil
end

-- The callbacks inside a signature have no spec, and a group's members all have the same.
local function specOf(text)
  return textAt(text, '"Spec":("[^"]+"),"Code":') or ""
end

local cursor = take()
local codes, tokens, undefined, removed = {}, {}, {}, {}
for _ = 1, take() do
  local code = take()
  codes[code] = true
  -- With its definition in place, a periodic task that is running would park its next occurrence.
  local definition = cursor == "0" and attempt("HGET", KEYS[3], code)
  if definition then
    call("HDEL", KEYS[3], code)
    undefined[#undefined + 1] = { code, specOf(definition) }
  end
end
while position < #ARGV do tokens[take()] = true end

local function removeIfWanted(message)
  local run, step, number = tokenOf(message)
  local handle = run and run .. "-" .. step .. "-" .. number or textAt(message, '^.*,"Code":(".*")}$')
  if handle and (run and tokens or codes)[handle] and call("ZREM", KEYS[1], message) == 1 then
    local id = textAt(message, '^{"U?U?ID":(".-"),"Name":') or ""
    attempt("HDEL", KEYS[2], id)
    removed[#removed + 1] = { handle, id, textAt(message, '"Name":(".-"),"RoutingKey":') or "", specOf(message) }
  end
end

for _ = 1, 100 do
  local page = attempt("ZSCAN", KEYS[1], cursor, "COUNT", 5) or { "0", {} }
  for index = 1, #page[2], 2 do removeIfWanted(spend(page[2][index])) end
  cursor = page[1]
  if cursor == "0" or bytesLeft <= 0 then break end
end
return { cursor, undefined, removed }
