-- Makes a dummy write for WAIT to follow. From Redis 7.2 on, WAIT only covers writes by the caller's own connection.
--#include include/common.lua

runEvenIfFull()
call("SET", args.key, "", "PX", 1)
