-- Adds lines to a page of the index of ended runs. ../run-index/entries.ts describes the index.
--#include past.lua

-- A search pays for each item of a list, so runs that end close together share one. They also expire together, and so
-- "close" is a small share of their retention.
local LONGEST_SHARED, SHARE_OF_RETENTION = 2000, 1 / 1000

local function addToRunIndex(entry)
  local kind, page, at = entry.kind, entry.page, entry.at or nowText
  local key, text = K.page .. kind .. ":" .. page, at .. entry.text
  local last = not entry.at and #text < LONGEST_SHARED and callOrNil("LINDEX", key, -1)
  local age = last and #last + #text <= LONGEST_SHARED and now - (tonumber(match(last, "^%d+") or "") or 0)
  if age and age >= 0 and age < retention * SHARE_OF_RETENTION then
    call("LSET", key, -1, last .. "\n" .. text)
  elseif callOrNil("RPUSH", key, text) == 1 then
    callOrNil("ZADD", K.pages .. kind, page, page)
    callOrNil("ZADD", K.pageAges .. kind, at, page)
  end
  if kind == "failed" then callOrNil("HINCRBY", K.meta, "failuresKept", entry.count) end
end
