-- A code's past is one field of a hash: the record of its schedule, once that has ended, and its ended runs. A line
-- stands for each run, and runs of one workflow share a copy of it. docs/storage.md has the layout, and ../past/past.ts
-- reads it. Scripts only add to it. What has expired is removed by ../past/tidy.ts.
--#include open-runs.lua

-- A longer record is kept in a hash of its own, and this mark takes its place.
local LONGEST_RECORD, ELSEWHERE = 5000, "*"
-- When a code's lines grow longer than this, they move to its sorted set of older runs.
local LONGEST_RUNS = 4096

-- The leader's retention applies to every process, so that a client that lacks the setting cannot shorten the history.
local retentionFields = call("HMGET", K.meta, "retention", "failureRetention", "failuresSince")
local retention = tonumber(retentionFields[1] or args.retention.results)

-- For a reply: the fields of `RetentionNow` in ../../policy/retention.ts.
local function retentionNow()
  return { now, retention, tonumber(retentionFields[2] or args.retention.failures), tonumber(retentionFields[3]) or 0 }
end

-- When a code that ends now is forgotten. That is fixed here, so a later leader with a shorter retention cannot let a
-- one-off run again.
local untilText = digits(now + retention)

local pasts = buffered(K.past, "hash")

-- Returns the parts of a code's past: `usedUntil` and `since` (digits, or empty), `record` and `runs`.
local function readPast(code)
  local text = pasts.get(code)
  local _, first, usedUntil, since = find(text or "", "^(%d*),?(%d*)\t")
  local second = first and find(text, "\t", first + 1, true)
  if not second then return { usedUntil = "", since = "", record = "", runs = "" } end
  return { usedUntil = usedUntil, since = since, record = sub(text, first + 1, second - 1), runs = sub(text, second + 1) }
end

local function writePast(code, past)
  if past.record == "" and past.runs == "" and past.since == "" and past.usedUntil == "" then return pasts.set(code, false) end
  pasts.set(code, past.usedUntil .. (past.since == "" and "" or "," .. past.since) .. "\t" .. past.record .. "\t" .. past.runs)
end

-- The first lines may belong to the workflow in the record. This returns the lines with their own copy of that workflow.
local function selfContainedRuns(past)
  local runs = past.runs
  if runs == "" or sub(runs, 1, 2) == "\n=" then return runs end
  return "\n=" .. (string.match(past.record, "^[^\n]*\n[^\n]*\n[^\n]*\n[^\n]*\n(.*)$") or "") .. runs
end

local function recordIn(code, past)
  if past.record == ELSEWHERE then return call("HGET", K.largeRecords, code) end
  return past.record ~= "" and past.record
end

-- An empty `record` says that the code is scheduled again.
local function setEndedRecord(code, past, record)
  past.runs = selfContainedRuns(past)
  if past.record == ELSEWHERE then call("HDEL", K.largeRecords, code) end
  if #record > LONGEST_RECORD or find(record, "\t", 1, true) then
    call("HSET", K.largeRecords, code, record)
    record = ELSEWHERE
  end
  past.record, past.usedUntil = record, record == "" and "" or untilText
end

local function moveToOlder(code, past)
  local runs, label = selfContainedRuns(past), ""
  -- The label is the greatest id. Ids have only digits and small letters, which sort alike in every locale.
  for id in string.gmatch(runs, "\n(%w+)%[") do
    if id > label then label = id end
  end
  if not canHold(K.older .. code, "zset") then call("DEL", K.older .. code) end
  call("ZADD", K.older .. code, 0, label .. runs)
  callOrNil("ZADD", K.trims, "NX", digits(now + retention), code)
  past.runs = ""
end

-- `body` is empty for a run that is spread over a hash of its own.
local function addEndedRun(code, past, body, line)
  local record, runs = past.record, past.runs
  if body ~= "" and sub(record, -#body - 1) == "\n" .. body then
    past.runs = "\n" .. line .. runs
  else
    local _, last = find(runs, "\n=" .. body .. "\n", 1, true)
    past.runs = last and sub(runs, 1, last) .. line .. sub(runs, last) or runs .. "\n=" .. body .. "\n" .. line
  end
  if #past.runs > LONGEST_RUNS + #body then moveToOlder(code, past) end
end

-- A quicker way to do what `setEndedRecord` does, for a code that has no past. Returns false if it does not apply.
local function beginPast(code, record)
  if pasts.get(code) or #record > LONGEST_RECORD or find(record, "\t", 1, true) then return false end
  pasts.set(code, untilText .. "\t" .. record .. "\t")
  return true
end

-- A quicker way to do what `addEndedRun` does, for the first run of a schedule that has ended, such as a one-off. It also
-- renews `usedUntil`. Returns false if it does not apply.
local function addOnlyRun(code, body, line)
  local text = pasts.get(code)
  if not text or body == "" or sub(text, -#body - 2) ~= "\n" .. body .. "\t" then return false end
  pasts.set(code, untilText .. match(text, "^%d*(.*)") .. "\n" .. line)
  return true
end

-- A run that ended late may be in any member whose label is not below its id, so a search for a missing run has to read
-- all of those. One script passes over about this many.
local missesLeft = 250

-- Returns the member of the code's older runs that has this run, searching upwards from the label `from`, if one is given.
-- If the script has read too many members to finish, it returns nil and the label from which another script can go on.
local function findOlder(code, id, from)
  local bound, wanted = "[" .. (from or id), "\n" .. id .. "["
  while true do
    local members = callOrNil("ZRANGEBYLEX", K.older .. code, bound, "+", "LIMIT", 0, 2) or {}
    for _, member in ipairs(members) do
      if find(member, wanted, 1, true) then return member end
    end
    if #members < 2 then return nil end
    local label = match(members[2], "^[^\n]*")
    bound, missesLeft = "(" .. members[2], missesLeft - 2
    if missesLeft <= 0 and label ~= from then return nil, label end
  end
end

-- Whether a code that is not scheduled is still in use, and so keeps its latest runs.
local function isInUse(code, past)
  return now < (tonumber(past.usedUntil) or 0) or hasOpen(code) or call("EXISTS", K.closing .. code) == 1
end

local function isCancelRecord(record)
  return find(record, '^%d+\n{"canceledAt"') ~= nil
end

-- Whether an ended record still counts. One that a file declares always does, or the file would start it again.
local function isRemembered(code, past)
  if past.record == "" then return false end
  return isInUse(code, past) or (not isCancelRecord(past.record) and callOrNil("HEXISTS", K.declared, code) == 1)
end
