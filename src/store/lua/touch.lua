-- Writes a key that is gone at once. From Redis 7.2 on, WAIT only covers what the caller's own connection has written.
--#include queue-keys
--#include common

runEvenIfFull()
call("SET", K.call, "", "PX", 1)
