package history

import (
	"fmt"
	"hash/maphash"
	"time"
)

// MaxKeys is how many of the newest keys a keeper without a log remembers, at least.
// It holds up to twice as many.
const MaxKeys = 400_000

// KeyWindow returns how long a key refuses repeats.
func KeyWindow(ttl time.Duration) time.Duration { return min(ttl, 5*time.Minute) }

// usedKeys has when each key was used, in two generations. The keeper's lock guards it.
type usedKeys struct {
	recent, older map[keyHash]time.Duration // after began
	began         time.Time
	olderUntil    time.Duration // when the last key of older was used, at the latest
	aging         *time.Timer   // set while there are keys
}

// keyHash has a secret seed, and as many bits as the tag of a position.
type keyHash = uint64

var keySeed = maphash.MakeSeed()

// useKey reports whether a key is new to a room, and remembers it.
func (k *Keeper) useKey(room, key string) bool {
	isNew, forgotten := k.useHash(maphash.Comparable(keySeed, [2]string{room, key}))
	if forgotten {
		k.config.Report("keys were forgotten early, so a repeat may be published again",
			fmt.Errorf("pollmux: over %d keyed values within %v", MaxKeys, KeyWindow(k.config.TTL)))
	}
	return isNew
}

func (k *Keeper) useHash(hash keyHash) (isNew, forgotten bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	u, window := &k.keys, KeyWindow(k.config.TTL)
	if u.aging == nil {
		*u = usedKeys{recent: map[keyHash]time.Duration{}, began: time.Now(), aging: time.AfterFunc(window, k.ageKeys)}
	}
	now := time.Since(u.began)
	used, found := u.recent[hash]
	if !found {
		used, found = u.older[hash]
	}
	if found && now-used < window {
		return false, false
	}
	if len(u.recent) >= MaxKeys {
		forgotten = len(u.older) > 0 && now-u.olderUntil < window
		u.age(window, MaxKeys)
	}
	u.recent[hash] = now
	return true, forgotten
}

func (k *Keeper) ageKeys() {
	k.mu.Lock()
	defer k.mu.Unlock()
	switch u, window := &k.keys, KeyWindow(k.config.TTL); {
	case u.aging == nil, time.Since(u.began)-u.olderUntil < window: // stopped or reset as it fired
	case len(u.recent) == 0:
		u.forget()
	default:
		u.age(window, 0)
	}
}

// age begins a generation, with space for some keys.
func (u *usedKeys) age(window time.Duration, space int) {
	u.recent, u.older, u.olderUntil = make(map[keyHash]time.Duration, space), u.recent, time.Since(u.began)
	u.aging.Reset(window)
}

func (u *usedKeys) forget() {
	if u.aging != nil {
		u.aging.Stop()
	}
	*u = usedKeys{}
}
