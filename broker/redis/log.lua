-- Appends to or reads the log of a room. docs/formats.md gives the layout.
-- KEYS: the log and, for an append under a key, what remembers that.
-- ARGV: the action, the milliseconds to keep the log, its length, the room's channel,
-- a tag for a mark, the newest id that the node has seen or '', and then
--   append: tag, packet, the milliseconds to remember the key
--   read:   the id to read after or '', the most entries, the most bytes
-- Tags stay strings, since a Lua number has only 53 bits.
local key, action, ttl, length, channel, markTag, seen = KEYS[1], ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5], ARGV[6]

local emptyPacket = 'PMX\1\0\0\0\0\0\0\0\0'
local gapPacket = 'PMX\1\0\0\0\0\0\0\0\0\33\0'

local function numberOf(id) return tonumber(string.match(id, '^%d+')) end
local function tagOf(id) return string.match(id, '%d+$') end
local function has(id) return #redis.call('XRANGE', key, id, id) > 0 end

-- Redis holds only a script's first write to maxmemory, so no PEXPIRE may come
-- before the first XADD.

-- unused remembers a key whose entry is not in the log yet.
local unused

-- try returns the id of a new entry, or nil if the stream has had a later one,
-- which it remembers even after someone has deleted that.
local function try(most, number, tag, packet)
  local id = string.format('%.0f-%s', number, tag)
  local reply = redis.pcall('XADD', key, 'MAXLEN', most, id, 'version', '1', 'packet', packet)
  if type(reply) ~= 'table' then
    return reply
  elseif not string.find(reply.err, 'equal or smaller', 1, true) then
    if unused then
      redis.call('PEXPIRE', unused, 0)
    end
    -- This raises it with its code, which clients act on.
    return redis.call('XADD', key, 'MAXLEN', most, id, 'version', '1', 'packet', packet)
  end
end

-- restart leaves only a mark. That is number 1 unless entries are known to be lost.
local function restart()
  local number = seen == '' and 1 or numberOf(seen) + 1
  local id = try(1, number, markTag, '')
  if not id then
    redis.call('PEXPIRE', key, 0)
    id = try(1, number, markTag, '')
  end
  redis.call('PEXPIRE', key, ttl)
  return id
end

local newest = redis.call('XREVRANGE', key, '+', '-', 'COUNT', 1)[1]
local head = newest and newest[1] or restart()

-- add appends and publishes an entry, whose number is above the head's and after.
local function add(after, tag, packet)
  local id = try(length, math.max(numberOf(head), after) + 1, tag, packet)
  if not id then
    head = restart()
    id = try(length, numberOf(head) + 1, tag, packet)
  end
  redis.call('PEXPIRE', key, ttl)
  local positions = id .. ' ' .. head
  redis.call('PUBLISH', channel, (packet == '' and emptyPacket or packet) .. string.char(0x20, #positions) .. positions)
  head = id
end

-- An entry that was seen, and that trimming has not reached, was undone by a failover
-- or a restart. A gap under its tag tells every node so, unless one just did.
if newest and seen ~= '' and seen ~= head and not has(seen)
    and numberOf(seen) >= numberOf(redis.call('XRANGE', key, '-', '+', 'COUNT', 1)[1][1]) then
  local told = false
  for _, entry in ipairs(redis.call('XREVRANGE', key, '+', '-', 'COUNT', 32)) do
    told = told or tagOf(entry[1]) == tagOf(seen) and entry[2][4] == gapPacket
  end
  if not told then
    add(numberOf(seen), tagOf(seen), gapPacket)
  end
end

if action == 'append' then
  local once = KEYS[2]
  if once and not redis.call('SET', once, '', 'NX', 'PX', ARGV[9]) then
    return ''
  end
  unused = once
  add(0, ARGV[7], ARGV[8])
  return head
end

redis.call('PEXPIRE', key, ttl)

if action == 'start' then
  local first = redis.call('XRANGE', key, 1, 1)[1]
  return first and first[1] or ''
end

-- The result of a read is the head, whether the page is cut short, and its entries
-- after their predecessor, which has no fields. Reading the newest reverses that list.
local from, limit, space = ARGV[7], tonumber(ARGV[8]), tonumber(ARGV[9])
local page, largest, batch = {}, 1, 1

-- fill takes entries from a number on, in a direction, until the page is full. Redis copies
-- all that it is asked for, so each batch is small, and fits if the sizes do not change.
local function fill(command, number, step, last)
  while limit > 0 and space > 0 do
    local count = math.min(batch, limit, math.ceil(space / largest))
    local entries = redis.call(command, key, string.format('%.0f', number), last, 'COUNT', count)
    for _, entry in ipairs(entries) do
      if space > 0 then
        local size = #(entry[2][4] or '')
        page[#page + 1], limit, space, largest = entry, limit - 1, space - size, math.max(largest, size)
      end
    end
    if #entries > 0 then
      number = numberOf(page[#page][1]) + step
    end
    if #entries < count then
      break
    end
    batch = math.min(2 * batch, 16)
  end
  return number
end

if from == '' then
  local number = fill('XREVRANGE', numberOf(head), -1, '-')
  local before = redis.call('XREVRANGE', key, string.format('%.0f', number), '-', 'COUNT', 1)[1]
  page[#page + (before and 1 or 0)] = {(before or page[#page])[1], {}}
  return {head, before and limit > 0 and 1 or 0, page}
elseif from ~= head and not has(from) then
  return {head, 0, page}
end
page[1] = {from, {}}
if from ~= head then
  fill('XRANGE', numberOf(from) + 1, 1, '+')
end
return {head, page[#page][1] ~= head and limit > 0 and 1 or 0, page}
