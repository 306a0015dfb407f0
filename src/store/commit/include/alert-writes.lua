-- What the commit writes for alerts. ../../alerts/tallies.ts describes a tally.

local MOST_EXAMPLES = 5

-- This must come before the commit sets anything aside. It never fails, so damage here stops no run.
local function addToTally(addition)
  if addition.unlessAside and call("HEXISTS", K.aside, addition.unlessAside) == 1 then return end
  local field = "open:" .. addition.topic
  local _, tally = pcall(cjson.decode, callOrNil("HGET", K.alerts, field) or "")
  if type(tally) ~= "table" or type(tally.examples) ~= "table" then tally = { examples = {} } end
  -- A tally that has begun waits for its time, so only a new one wakes the sender.
  if not tally.count then callOrNil("PUBLISH", K.alertChannel, "") end
  tally.count = (tonumber(tally.count) or 0) + addition.count
  tally.from = math.min(tonumber(tally.from) or addition.from, addition.from)
  for _, example in ipairs(addition.examples) do
    if #tally.examples < MOST_EXAMPLES then table.insert(tally.examples, example) end
  end
  callOrNil("HSET", K.alerts, field, cjson.encode(tally))
end
