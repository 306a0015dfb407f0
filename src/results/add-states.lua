-- Writes tasks' states to a result backend, but only for tasks that have no state there yet.
local call, states, lifetime = redis.call, args.states, args.lifetime
for index, key in ipairs(args.keys) do call("SET", key, states[index], "PX", lifetime, "NX") end
