-- Pushes a message, unless this call has been here before.
-- KEYS[2]: the list. ARGV: a name for the call, the push command, the message.
-- Reply: 0 if the key is not a list.
--#include queue-keys
--#include common

if not canHold(KEYS[2], "list") then return 0 end
runEvenIfFull()
if call("SET", K.call .. take(), "", "NX", "EX", 600) then call(take(), KEYS[2], take()) end
return 1
