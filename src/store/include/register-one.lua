-- `register` writes one schedule, provided that the caller planned it from the record that is stored now. SCHEDULE_FIELDS
-- in ../schedules/registry.ts lists the fields of its argument. The script's `change` goes into the log of changes,
-- except for a new one-off.
-- It returns `due` if it wrote the schedule. Otherwise it returns what is stored, as {"unchanged", due, state} or
-- {"differs", revision, state, timing, due}.
--#include shard.lua
--#include records.lua
--#include changes.lua

requireScheduleTypes()
requireType("hash", K.declared, K.aside)
local earliest = math.huge
-- This is buffered as the records are, so that a script which fails never leaves a declaration without its record.
local declared = buffered(K.declared, "hash")
local anyAside = call("EXISTS", K.aside) == 1

-- During a rolling deployment, some processes still have the old declaration. For this long after it is replaced,
-- registering the old declaration again does not count as a change.
local DEPLOYMENT = 15 * 60 * 1000

-- Returns whether this declaration has been applied to the code before, and the new entry for `declared`, if any.
local function readDeclaration(code, declaration)
  local new = cjson.decode(declaration)
  local _, old = pcall(cjson.decode, declared.get(code) or "")
  if type(old) ~= "table" then return false, declaration end
  if old.digest == new.digest and old.source == new.source then return true, nil end
  local isKnown = old.digest == new.digest or (new.at ~= nil and new.at == old.at and tonumber(new.at) <= now)
  new.replaced = { [tostring(old.digest)] = digits(now) }
  for digest, at in pairs(type(old.replaced) == "table" and old.replaced or {}) do
    if now - (tonumber(at) or 0) < DEPLOYMENT then
      new.replaced[digest] = new.replaced[digest] or at
      isKnown = isKnown or (new.isShared and digest == new.digest)
    end
  end
  return isKnown, cjson.encode(new)
end

local function withoutRoutes(definition)
  return definition and (string.gsub(definition, "^([^\n]*\n[^\n]*\n)[^\n]*", "%1", 1))
end

-- With `isForced` it writes even a definition that is stored already.
local function register(schedule, isForced)
  local code, definition, due = schedule.code, schedule.definition, schedule.due
  local record, live = readRecord(code)
  local revision, oldState, oldDefinition = splitRecord(record)
  local oldDue = live and dueSet.get(code)
  local isKnown, entry
  if schedule.declaration then isKnown, entry = readDeclaration(code, schedule.declaration) end

  -- An ended schedule does not run again merely because its default routes have changed.
  local isSame = oldDue and oldDefinition == definition
  if not live then isSame = isKnown or (record and withoutRoutes(oldDefinition) == withoutRoutes(definition)) end
  if isSame and not isForced then
    if entry then declared.set(code, entry) end
    return { "unchanged", oldDue, oldState or false }
  end
  local isTimely = now >= (schedule.validFrom or now) and now < (schedule.validUntil or math.huge)
  if revision ~= schedule.revision or not isTimely then
    return { "differs", revision or "", oldState or "", string.match(oldDefinition or "", "^[^\n]*"), oldDue }
  end

  local written = newRevision() .. "\n" .. schedule.state .. "\n" .. definition
  stampFormat()
  if entry then declared.set(code, entry) end
  if anyAside then call("HDEL", K.aside, "schedule:" .. code) end
  if sub(due, 1, 1) == "+" then due = digits(now + tonumber(sub(due, 2))) end
  if live then setInIndex(code, "0") else beginSchedule(code) end
  putRecord(code, written, due)
  if live or schedule.isRecurring then table.insert(live and schedule.isRecurring and changedCodes.notable or changedCodes.routine, code) end
  earliest = math.min(earliest, tonumber(due) or earliest)
  return due
end

local function finishRegistering()
  flushBuffers()
  recordChangedCodes(args.change)
  -- The leader polls every second, so it only needs waking for a schedule that is due very soon.
  if earliest < now + 2000 then callOrNil("PUBLISH", K.dueChannel, digits(earliest)) end
end
