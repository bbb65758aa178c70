-- Appends to or reads the log of a room. docs/brokers.md gives the layout.
-- ARGV: the action, the milliseconds to keep the log, a tag for a mark, and then
--   append: tag, packet, the entries to keep, the room's channel
--   read:   the id to start at or '', the entries to return
-- Tags stay strings, since a Lua number has only 53 bits.
local key, action, ttl, markTag = KEYS[1], ARGV[1], ARGV[2], ARGV[3]

-- restart leaves only a mark. It removes the key, because a stream that was
-- emptied still refuses ids below its last one.
local function restart()
  redis.call('PEXPIRE', key, 0)
  return redis.call('XADD', key, '1-' .. markTag, 'version', '1', 'packet', '')
end

local newest = redis.call('XREVRANGE', key, '+', '-', 'COUNT', 1)[1]
local head = newest and newest[1] or restart()
redis.call('PEXPIRE', key, ttl)

if action == 'read' then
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
local function add(call)
  local id = string.format('%.0f-%s', string.match(head, '^%d+') + 1, tag)
  return call('XADD', key, 'MAXLEN', length, id, 'version', '1', 'packet', packet)
end

local id = add(redis.pcall)
if type(id) == 'table' then
  if not string.find(id.err, 'equal or smaller', 1, true) then
    return id
  end
  head = restart() -- someone deleted the newest entries
  redis.call('PEXPIRE', key, ttl)
  id = add(redis.call)
end

if packet == '' then
  packet = 'PMX\1\0\0\0\0\0\0\0\0'
end
local positions = id .. ' ' .. head
redis.call('PUBLISH', channel, packet .. string.char(0x20, #positions) .. positions)
return id
