-- Appends to or reads the log of a room. docs/brokers.md gives the layout.
-- ARGV: the action, the milliseconds to keep the log, a tag for a mark, and then
--   append: tag, packet, the entries to keep, the room's channel
--   read:   the id to start at or '', the entries to return
-- Tags stay strings, since a Lua number has only 53 bits.
local key, action, ttl, markTag = KEYS[1], ARGV[1], ARGV[2], ARGV[3]

-- Redis holds only a script's first write to maxmemory, so no PEXPIRE may come
-- before the first XADD.

-- try returns the id of a new entry, or nil if the stream has had a later one,
-- which it remembers even after someone has deleted that.
local function try(...)
  local reply = redis.pcall('XADD', key, ...)
  if type(reply) ~= 'table' then
    return reply
  elseif not string.find(reply.err, 'equal or smaller', 1, true) then
    return redis.call('XADD', key, ...) -- raises it with its code, which clients act on
  end
end

-- restart leaves only a mark.
local function restart()
  local mark = {'MAXLEN', 1, '1-' .. markTag, 'version', '1', 'packet', ''}
  local id = try(unpack(mark))
  if not id then
    redis.call('PEXPIRE', key, 0)
    id = try(unpack(mark))
  end
  redis.call('PEXPIRE', key, ttl)
  return id
end

local newest = redis.call('XREVRANGE', key, '+', '-', 'COUNT', 1)[1]
local head = newest and newest[1] or restart()

if action == 'read' then
  redis.call('PEXPIRE', key, ttl)
  local from, count = ARGV[4], ARGV[5]
  if from == head then
    return {head, {{head, {}}}}
  elseif from == '' then
    return {head, redis.call('XREVRANGE', key, '+', '-', 'COUNT', count)}
  elseif #redis.call('XRANGE', key, from, from) == 0 then
    return {head, {}}
  end
  return {head, redis.call('XRANGE', key, from, '+', 'COUNT', count)}
end

local tag, packet, length, channel = ARGV[4], ARGV[5], ARGV[6], ARGV[7]
local function add()
  local id = string.format('%.0f-%s', string.match(head, '^%d+') + 1, tag)
  return try('MAXLEN', length, id, 'version', '1', 'packet', packet)
end

local id = add()
if not id then
  head = restart()
  id = add()
end
redis.call('PEXPIRE', key, ttl)

if packet == '' then
  packet = 'PMX\1\0\0\0\0\0\0\0\0'
end
local positions = id .. ' ' .. head
redis.call('PUBLISH', channel, packet .. string.char(0x20, #positions) .. positions)
return id
