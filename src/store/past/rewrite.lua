-- Replaces codes' pasts, and members of their older runs, with copies that lack what has expired. Each is replaced only
-- if it is still as the caller read it. `spread` names the hashes of the runs that are left out.
-- Reply: the codes whose past had changed.
--#include ../include/shard.lua
--#include ../include/past.lua

runEvenIfFull()
local changed, readAt = {}, args.readAt

local function removeSpread(ids)
  for _, id in ipairs(ids) do call("UNLINK", K.run .. id) end
end

for _, member in ipairs(args.older) do
  if call("ZREM", K.older .. member.code, member.old) == 1 then
    if member.new then call("ZADD", K.older .. member.code, 0, member.new) end
    removeSpread(member.spread)
  else
    changed[#changed + 1] = member.code
  end
end

local anyLarge = call("EXISTS", K.largeRecords) == 1
local codes = column("code", args.pasts)
pasts.load(codes)
loadOpen(codes)
for _, past in ipairs(args.pasts) do
  -- A retry of one of the older runs puts the code into use again without changing its past.
  if pasts.get(past.code) == past.old and (past.new or not hasOpen(past.code)) then
    pasts.set(past.code, past.new or false)
    if anyLarge and not past.new then call("HDEL", K.largeRecords, past.code) end
    removeSpread(past.spread)
  else
    changed[#changed + 1] = past.code
  end
end
flushBuffers()

local function lookWhenForgotten(code)
  local usedUntil = readPast(code).usedUntil
  if readAt < (tonumber(usedUntil) or 0) then call("ZADD", K.trims, "LT", usedUntil, code) end
end

for _, code in ipairs(args.lookLater) do lookWhenForgotten(code) end
for _, code in ipairs(args.lookSoon) do call("ZADD", K.trims, "LT", digits(now + retention / 4), code) end
for _, look in ipairs(args.looked) do
  local isLeft = call("ZCARD", K.older .. look.code) > look.membersKeptForGood
  if isLeft then call("ZADD", K.trims, digits(now + look.rest), look.code) else call("ZREM", K.trims, look.code) end
  lookWhenForgotten(look.code)
end
return changed
