-- Counts the called-off attempts of a run that a worker may hold, and lets the run's marks expire when there is none.
-- ARGV: the marks' lifetime if these attempts are held ("" if they no longer are), their lifetime once none is,
--   then run and field for each attempt.
--#include queue-keys
--#include common

runEvenIfFull()
local long, short = take(), take()
while position < #ARGV do
  local key, field = K.withdrawn .. take(), take()
  if long ~= "" then
    if attempt("HSETNX", key, field, 1) == 1 then call("HINCRBY", key, "held", 1) end
    call("PEXPIRE", key, long)
  elseif attempt("HDEL", key, field) == 1 and call("HINCRBY", key, "held", -1) <= 0 then
    call("PEXPIRE", key, short)
  end
end
