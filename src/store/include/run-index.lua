-- Adds an entry to a page of the index of ended runs. ../run-index/entries.ts describes the index.

local function addToRunIndex(entry)
  local kind, page, at = entry.kind, entry.page, entry.at or nowText
  if callOrNil("RPUSH", K.page .. kind .. ":" .. page, at .. entry.text) == 1 then
    callOrNil("ZADD", K.pages .. kind, page, page)
    callOrNil("ZADD", K.pageAges .. kind, at, page)
  end
  if kind == "failed" then callOrNil("HINCRBY", K.meta, "failuresKept", entry.count) end
end
