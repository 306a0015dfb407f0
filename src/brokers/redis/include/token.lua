-- Reads the run, step and attempt from the envelope of a message that Carillon sent. Returns nothing for any other.
local function tokenOf(message)
  local header = find(message, '"carillon_attempt"', 1, true)
  if not header then return nil end
  local run, step = string.match(message, '^{"U?U?ID":"(%w+)%-(%d+)"')
  local number = run and string.match(message, '[{,]"carillon_attempt":"(%d+)"', header - 1)
  if not run then
    -- Python re-encodes a message with its own order of fields. A Celery body is base64, so decoding does not parse it.
    local _, envelope = pcall(cjson.decode, message)
    local headers = type(envelope) == "table" and type(envelope.headers) == "table" and envelope.headers or {}
    run, step = string.match(tostring(headers.id), "^(%w+)%-(%d+)$")
    number = string.match(tostring(headers.carillon_attempt), "^%d+$")
  end
  if run and number then return run, step, number end
end
