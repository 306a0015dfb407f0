-- For scripts that cannot tell from the data whether they have run. The caller names each call, and a repeat after a
-- lost reply finds that name.
local call = K.call .. take()
if redis.call("EXISTS", call) == 1 then return "done" end

local function done()
  redis.call("SET", call, "", "EX", 600)
  return "done"
end
