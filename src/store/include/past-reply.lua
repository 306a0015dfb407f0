-- Describes a code's past as `PastReply` in ../past/past.ts expects it.
--#include past.lua
--#include ../../redis/include/pages.lua

local function pastReply(code, isScheduled)
  local past = readPast(code)
  local isUsed = isScheduled or isInUse(code, past)
  return { spend(pasts.get(code) or ""), isUsed and 1 or 0, isRemembered(code, past) and 1 or 0, call("EXISTS", K.older .. code) }
end
