-- Removes entries that read-expired.lua has found, unless another caller has removed them already.
--#include ../include/shard.lua

runEvenIfFull()
for _, list in ipairs(args.lists) do
  local kind, page = list.kind, list.page
  local key = kind and K.page .. kind .. ":" .. page or K.endings
  if list.first and callOrNil("LINDEX", key, 0) == list.first then
    call("LTRIM", key, list.entries, -1)
    if kind == "failed" then call("HINCRBY", K.meta, "failuresKept", -list.runs) end
  end
  local front = callOrNil("LINDEX", key, 0)
  if kind and front then
    call("ZADD", K.pageAges .. kind, string.match(front, "^%d+") or 0, page)
  elseif kind then
    call("ZREM", K.pageAges .. kind, page)
    call("ZREM", K.pages .. kind, page)
  end
end
