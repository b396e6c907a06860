-- Goes round the requests on standard input. Each comes after a line with its length.
local requests, sent = {}, 0

function init()
  for length in io.lines() do
    requests[#requests + 1] = io.read(tonumber(length))
  end
end

function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end

function done(summary)
  local errors = summary.errors
  local broken = errors.connect + errors.read + errors.write + errors.timeout
  print(string.format('{"served":%d,"refused":%d,"broken":%d,"ms":%f}',
    summary.requests - errors.status, errors.status, broken, summary.duration / 1000))
end
