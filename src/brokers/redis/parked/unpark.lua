-- Scans one stretch of the Go workers' own set of delayed tasks. It removes what Vecna producers parked under `codes`,
-- and Carillon's own messages with `tokens`. If `delayed`, `cache` and `periodic` are in different slots, the caller
-- passes one key as all three, and the commands meant for the other two fail harmlessly.
-- Reply: the next cursor, {code, spec} for each periodic definition that was removed, and {code or token, task id,
--   name, spec} for each message that was removed.
--#include ../../../redis/include/common.lua
--#include ../include/token.lua
--#include ../../../redis/include/pages.lua

-- Go writes a struct's fields in order: the id and the name first, and Vecna's spec and code last.
local function textAt(message, pattern)
  local isText, text = pcall(cjson.decode, string.match(message, pattern) or "")
  return isText and text or nil
end

-- The first match is the right one: a signature's callbacks have no spec, and a group's members all have the same spec.
local function specOf(text)
  return textAt(text, '"Spec":("[^"]+"),"Code":') or ""
end

local cursor = args.cursor
local codes, tokens, undefined, removed = {}, {}, {}, {}
for _, code in ipairs(args.codes) do
  codes[code] = true
  -- The definition is removed too, or a periodic task that is running now would park its next occurrence.
  local definition = cursor == "0" and callOrNil("HGET", args.periodic, code)
  if definition then
    call("HDEL", args.periodic, code)
    undefined[#undefined + 1] = { code, specOf(definition) }
  end
end
for _, token in ipairs(args.tokens) do tokens[token] = true end

local function removeIfWanted(message)
  local run, step, number = tokenOf(message)
  local handle = run and run .. "-" .. step .. "-" .. number or textAt(message, '^.*,"Code":(".*")}$')
  if handle and (run and tokens or codes)[handle] and call("ZREM", args.delayed, message) == 1 then
    local id = textAt(message, '^{"U?U?ID":(".-"),"Name":') or ""
    callOrNil("HDEL", args.cache, id)
    removed[#removed + 1] = { handle, id, textAt(message, '"Name":(".-"),"RoutingKey":') or "", specOf(message) }
  end
end

for _ = 1, 100 do
  local page = callOrNil("ZSCAN", args.delayed, cursor, "COUNT", 5) or { "0", {} }
  for index = 1, #page[2], 2 do removeIfWanted(spend(page[2][index])) end
  cursor = page[1]
  if cursor == "0" or bytesLeft <= 0 then break end
end
return { cursor, undefined, removed }
