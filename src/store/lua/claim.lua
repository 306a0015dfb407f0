-- Moves the oldest messages of a queue into a worker's hands, after any whose ETA has come have joined it at the front.
-- KEYS[2...]: the queue's lists, most urgent first.
-- ARGV: worker, oldest end, the number of this claim, how many, the worker's lease.
-- Reply: now, how many are left, the next ETA (nil if none), {ticket, message, ...}, {its count of crashes, ...}.
--#include held

local claim, wanted, lease = take(), tonumber(take()), tonumber(take())
requireType("hash", held)
requireType("zset", K.workers, K.later)
requireType("list", unpack(KEYS, 2))
runEvenIfFull()

local due = readSorted(K.later, digits(now), 0, wanted)
for index = #due, 1, -1 do
  local _, last, size = find(due[index], "^(%d+):")
  call("ZREM", K.later, due[index])
  attempt(PUSH[oldestEnd], sub(due[index], last + 1, last + size), sub(due[index], last + size + 1))
end

local claimed, crashes, left = {}, {}, 0
for index = 2, #KEYS do
  local fromLeft = oldestEnd == "LEFT"
  local messages, length = readList(KEYS[index], fromLeft, 0, wanted - #crashes)
  if #messages > 0 then call("LTRIM", KEYS[index], fromLeft and #messages or 0, fromLeft and -1 or -#messages - 1) end
  local prefix, suffix, mayBeVoid = claim .. ":", ":" .. KEYS[index], anyMayBeVoid(messages)
  for _, message in ipairs(messages) do
    if not (mayBeVoid and takeIfVoid(message)) then
      local count = #crashes
      claimed[2 * count + 1], claimed[2 * count + 2] = prefix .. string.format("%d", count) .. suffix, message
      crashes[count + 1] = crashesOf(message)
    end
  end
  left = left + length - #messages
end
if #claimed > 0 then
  callWithAll("HSET", held, claimed)
  call("ZADD", K.workers, digits(now + lease), worker)
end
return { now, left, call("ZRANGE", K.later, 0, 0, "WITHSCORES")[2] or false, claimed, crashes }
