-- Refuses JSON with a field or a choice that the contract lacks. Envoy would drop it in silence,
-- and a misspelt bound or option would then give the answer to another question.
local kinds = dofile("/contract/names.lua")

-- The first unknown name, and the kind that lacks it. Faults of syntax are left to the transcoder.
local function first_unknown(text, request_kind)
  local open = { { inner = request_kind } } -- for each open object its kind, and that of its latest field
  local at = text:find('[{}"]')
  while at and #open > 0 do
    local mark, object, last = text:sub(at, at), open[#open], at
    if mark == "{" then
      open[#open + 1] = { kind = object.inner }
    elseif mark == "}" then
      open[#open] = nil
    else
      last = text:find('"', at + 1, true) or #text
      local name, is_key = text:sub(at + 1, last - 1), text:find("^%s*:", last + 1)
      local kind = is_key and object.kind or object.inner
      local names = kinds[kind]
      local inner = names and (names[name] or names["*"])
      if names and not inner then
        return name, kind
      elseif is_key then
        object.inner = inner
      end
    end
    at = text:find('[{}"]', last + 1)
  end
end

function envoy_on_request(request)
  local headers = request:headers()
  local request_kind = kinds.methods[headers:get(":path"):match("^/[^/]*/(%w+)") or ""]
  if not request_kind or (headers:get("content-type") or ""):find("^application/grpc") then
    return
  end
  local body = request:body(true)
  local without_escapes = body:getBytes(0, body:length()):gsub("\\.", "?")
  local name, kind = first_unknown(without_escapes, request_kind)
  if name then
    local shown = name:sub(1, 100):gsub("[^%w_]", "?")
    local error = string.format([[{"code": 3, "message": "%s has no '%s'"}]], kind, shown)
    request:respond({ [":status"] = "400", ["content-type"] = "application/json" }, error)
  end
end
