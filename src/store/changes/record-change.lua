-- Records a change that has been made outside the store.
--#include ../include/shard.lua
--#include ../include/changes.lua

runEvenIfFull()
stampFormat()
recordChange("notable", args.change, args.codes)
return nil
