//go:build linux

package servers

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"time"

	"github.com/redis/go-redis/v9"
)

// What the Redis server holds for the handlers to get.
const (
	RedisKey   = "item"
	RedisValue = "a value of some thirty-two bytes"
)

// Page is the body of a plain HTTP response.
const Page = "hello"

// MissTime is how long a handler takes when its cache misses.
const MissTime = 5 * time.Millisecond

// Work is what a server does beside its App, the same on every server. A build
// that is older than one of these fields is left out of the rows that set it.
type Work struct {
	Redis     string        // the handler gets RedisKey from this address
	MissOneIn int           // the handler sleeps for MissTime, at random
	Steps     int           // the handler computes; see StepsFor
	Timeout   time.Duration // middleware derives a context
	Metrics   bool          // pollmux's Prometheus middleware times each message
	Page      bool          // the server answers GET / with Page
	Events    bool          // the members are event streams
	SocketIO  bool          // the clients speak it
	History   bool          // the room is kept, as Follow needs
	Crowd     bool          // the server knows the App of that name
}

// task returns the handler's part of the work, or nil if it has none.
func (w Work) task() func(context.Context) error {
	switch {
	case w.Redis != "":
		client := redis.NewClient(&redis.Options{Addr: w.Redis})
		return func(ctx context.Context) error { return client.Get(ctx, RedisKey).Err() }
	case w.MissOneIn > 0:
		return func(context.Context) error {
			if rand.IntN(w.MissOneIn) == 0 {
				time.Sleep(MissTime)
			}
			return nil
		}
	case w.Steps > 0:
		return func(context.Context) error {
			if compute(w.Steps) == 0 {
				return fmt.Errorf("%d steps ended at 0", w.Steps)
			}
			return nil
		}
	}
	return nil
}

// compute runs a xorshift generator, which never reaches 0.
//
//go:noinline
func compute(steps int) uint64 {
	x := uint64(steps)
	for range steps {
		x ^= x << 13
		x ^= x >> 7
		x ^= x << 17
	}
	return x
}

// StepsFor returns the Steps that take this machine the given time. A loop that
// watched the clock would do less work whenever it was preempted.
func StepsFor(d time.Duration) int {
	const steps = 100_000
	fastest := time.Hour
	for range 20 {
		start := time.Now()
		runtime.KeepAlive(compute(steps))
		fastest = min(fastest, time.Since(start))
	}
	return int(steps * d / fastest)
}
