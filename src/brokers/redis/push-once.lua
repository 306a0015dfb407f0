-- Pushes a message, unless a call with this `callId` has done so already.
-- Reply: 0 if the key is not a list.
--#include ../../redis/include/common.lua

if not canHold(args.list, "list") then return 0 end
runEvenIfFull()
if call("SET", K.call .. args.callId, "", "NX", "EX", 600) then call(args.command, args.list, args.message) end
return 1
