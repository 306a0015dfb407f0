-- Writes tasks' states to a result backend. Only another success replaces a success.
-- StateRules and WriteRule in ../protocols/states.ts explain `rules` and `rule`.
local rules, rule, successes = args.rules, args.rule, args.rules.success

local function isSuccess(state)
  for index = 1, #successes do
    local within = successes[index].within
    if string.find(within and string.sub(state, 1, within) or state, successes[index].pattern) then return true end
  end
  return false
end

local function write(key, state)
  redis.call("SET", key, state, "PX", args.lifetime)
  if rules.isPublished then redis.pcall("PUBLISH", key, state) end
end

for index, key in ipairs(args.keys) do
  local state = args.states[index]
  if isSuccess(state) then
    write(key, state)
  elseif tonumber(state) then
    -- A bare number is the size of a chord, which has to last until the chord's members have run.
    redis.call("SET", key, state, "EX", 86400)
  else
    local before = redis.pcall("GET", key)
    if type(before) ~= "string" then before = "" end
    if not isSuccess(before) then
      if rule.replaces and string.find(before, rule.replaces) then
        write(key, state)
      elseif rule.deletesOthers then
        redis.call("DEL", key)
      end
    end
  end
end
