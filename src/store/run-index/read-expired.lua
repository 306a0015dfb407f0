-- Finds the entries whose retention is over: at the front of the index's pages, and of the list of codes that have ended.
-- If more than `mostFailures` failed runs are kept, it first takes the longer retention away from the oldest page of them.
-- Reply: the retention, {kind ("" for the codes), page, entries} for each list, and the codes whose older runs are due to
--   be looked through.
--#include ../include/shard.lua
--#include ../include/past.lua

runEvenIfFull()
if (tonumber(call("HGET", K.meta, "failuresKept")) or 0) > args.mostFailures then
  local second = (callOrNil("ZRANGE", K.pages .. "failed", 1, 1) or {})[1]
  if second and tonumber(second) > (tonumber(retentionFields[3]) or 0) then
    call("HSET", K.meta, "failuresSince", second)
    retentionFields[3] = second
  end
end

local kept, lists, isRead, bytesLeft = retentionNow(), {}, {}, 16000

-- The latest instant in an entry.
local function instantOf(entry)
  return tonumber(find(entry, "\n", 1, true) and match(entry, "^.*\n(%d+)") or match(entry, "^%d+") or "") or 0
end

local function readFront(kind, page, keptFor)
  local key, entries = kind == "" and K.endings or K.page .. kind .. ":" .. page, {}
  if isRead[key] then return end
  isRead[key] = true
  local entry = callOrNil("LINDEX", key, 0)
  -- A page that has lost its list is named too, so that it is taken out of the index.
  local isLost = not entry and kind ~= ""
  while entry and bytesLeft > 0 and instantOf(entry) + keptFor <= now do
    entries[#entries + 1], bytesLeft = entry, bytesLeft - #entry
    entry = call("LINDEX", key, #entries)
  end
  if #entries > 0 or isLost then lists[#lists + 1] = { kind, page, entries } end
end

local function readPages(kind, set, latest, keptFor)
  for _, page in ipairs(callOrNil("ZRANGEBYSCORE", set .. kind, "-inf", digits(latest), "LIMIT", 0, 100) or {}) do
    readFront(kind, page, keptFor)
  end
end

-- The note of a cancel is needed only while a failure from before it can be kept.
callWithAll("ZREM", K.disowned, callOrNil("ZRANGEBYSCORE", K.disowned, "-inf", digits(now - kept[3]), "LIMIT", 0, 1000) or {})
readFront("", "", retention)
readPages("failed", K.pages, kept[4] - 1, retention)
readPages("failed", K.pageAges, now - kept[3], kept[3])
readPages("ended", K.pageAges, now - retention, retention)
return { kept, lists, callOrNil("ZRANGEBYSCORE", K.trims, "-inf", nowText, "LIMIT", 0, 10) or {} }
