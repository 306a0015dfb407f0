-- Lists strays, or with `isPostponing` only changes when those that are still listed are next checked.
-- It works on a full Redis, as a cancel must. A key of the wrong type stops no cancel; the leader's loop reports it.
--#include ../../redis/include/common.lua

runEvenIfFull()
if args.isPostponing then
  callOrNil("ZADD", args.strays, "XX", unpack(args.members))
else
  callOrNil("ZADD", args.strays, unpack(args.members))
end
