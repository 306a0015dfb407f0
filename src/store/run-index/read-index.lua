-- Reads a stretch of the index of runs, backwards from the start `before`. Pages and unfinished runs are read at one
-- moment, so a run that ends is in one or the other. Only entries that hold all the `clues`, and all the `tags` or
-- else `anyTag`, are given.
-- Reply: the retention, the earliest start that the stretch covers (nil if it reaches the beginning), {name, entries} for
--   each page, and {id, start, code} for each unfinished run.
--#include ../include/shard.lua
--#include ../include/past.lua

local MOST_PAGES, MOST_UNFINISHED = 48, 200
-- A page may hold starts that are later than the next page's name: a damaged run gets a page of its own amid another, and
-- Redis's clock may be set back. So this many pages of each kind are read beyond the stretch.
local PAGES_BEYOND = 2

local names, isNamed = {}, {}
for _, kind in ipairs(args.kinds) do
  for _, name in ipairs(callOrNil("ZREVRANGEBYSCORE", K.pages .. kind, args.before, "-inf", "LIMIT", 0, MOST_PAGES + 1) or {}) do
    if not isNamed[name] then names[#names + 1], isNamed[name] = name, true end
  end
end
table.sort(names, function(one, other) return tonumber(one) > tonumber(other) end)

local pages, floor, bytesLeft = {}, false, args.bytes

local function holdsAll(text, parts)
  for index = 1, #parts do
    if not find(text, parts[index], 1, true) then return false end
  end
  return true
end

local function readPage(kind, name)
  local found = {}
  for _, entry in ipairs(callOrNil("LRANGE", K.page .. kind .. ":" .. name, 0, -1) or {}) do
    if holdsAll(entry, args.clues) and (holdsAll(entry, args.tags) or find(entry, args.anyTag, 1, true)) then
      found[#found + 1], bytesLeft = entry, bytesLeft - #entry
    end
  end
  if #found > 0 then pages[#pages + 1] = { name, found } end
end

for index, name in ipairs(names) do
  for _, kind in ipairs(args.kinds) do readPage(kind, name) end
  if index < #names and (bytesLeft <= 0 or index == MOST_PAGES) then
    floor = name
    break
  end
end
for _, kind in ipairs(floor and args.kinds or {}) do
  local beyond = callOrNil("ZREVRANGEBYSCORE", K.pages .. kind, "(" .. floor, "-inf", "LIMIT", 0, PAGES_BEYOND)
  for _, name in ipairs(beyond or {}) do readPage(kind, name) end
end

local function codeOf(id)
  local packed = call("HGET", K.runs, id)
  if not packed then return callOrNil("HGET", K.run .. id, "code") end
  local _, code = pcall(cjson.decode, string.match(packed, "^[^\n]*\n([^\n]*)") or "")
  return type(code) == "string" and code
end

local unfinished = {}
if args.withUnfinished then
  local last = call("ZREVRANGEBYSCORE", K.unfinished, args.before, floor or "-inf", "WITHSCORES", "LIMIT", MOST_UNFINISHED, 1)
  floor = last[2] or floor
  local flat = call("ZREVRANGEBYSCORE", K.unfinished, args.before, floor or "-inf", "WITHSCORES")
  for index = 1, #flat, 2 do unfinished[#unfinished + 1] = { flat[index], flat[index + 1], codeOf(flat[index]) or "" } end
end
return { retentionNow(), floor, pages, unfinished }
