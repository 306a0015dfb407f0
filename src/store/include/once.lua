-- Makes a script safe to repeat when the data cannot show whether it has run. `done` stores the caller's `callId`, so a
-- repeat after a lost reply finds the id and returns early.
local callKey = K.call .. args.callId
if call("EXISTS", callKey) == 1 then return "done" end

local function done()
  call("SET", callKey, "", "EX", 600)
  return "done"
end
