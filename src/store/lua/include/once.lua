-- For scripts that cannot tell from the data whether they have run. The caller names each call, and a repeat after a
-- lost reply finds that name.
local callKey = K.call .. take()
if call("EXISTS", callKey) == 1 then return "done" end

local function done()
  call("SET", callKey, "", "EX", 600)
  return "done"
end
