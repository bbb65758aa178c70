//go:build linux

package main

import (
	"slices"
	"time"

	"github.com/pollmux/pollmux/benchmarks/servers"
	"github.com/pollmux/pollmux/internal/tools/load"
)

// metric names a figure and its unit.
type metric string

const (
	cpuPerMessage     metric = "CPU µs per message"
	cpuPerDelivery    metric = "CPU µs per delivery"
	cpuPerConn        metric = "CPU µs per connection"
	cpuPerRequest     metric = "CPU µs per request"
	cpuPerReturn      metric = "CPU µs per client"
	stayersP99        metric = "p99 ms of those that stayed"
	untilBack         metric = "ms until all are back"
	perSecond         metric = "messages per second"
	busy              metric = "% of a core"
	waitInPublish     metric = "longest wait in a publish, ms"
	shareOfPublish    metric = "that as % of the publish"
	waitInDisconnect  metric = "longest wait in a Disconnect, ms"
	shareOfDisconnect metric = "that as % of the Disconnect"
	perWrite          metric = "ms until all of a write is answered"
	p50               metric = "p50 ms"
	p99               metric = "p99 ms"
	allocs            metric = "allocations per message"
	bytesPerConn      metric = "bytes per connection"
	uncollected       metric = "bytes per connection, before a collection"
	goroutines        metric = "goroutines per connection"
	bytesPerMember    metric = "heap bytes per membership"
	bytesPerParked    metric = "bytes per parked handler"
	quietCPU          metric = "% of a core between heartbeats"
	heartbeatCPU      metric = "% of a core with heartbeats"
	spread            metric = "busiest worker's % of the connections"
	lockWaitRate      metric = "lock waits per million messages"
)

func (m metric) higherIsBetter() bool { return m == perSecond }

// beats reports whether figure a is better than b.
func (m metric) beats(a, b float64) bool {
	if m.higherIsBetter() {
		return a > b
	}
	return a < b
}

// firstConns are opened before a baseline is taken, so that what a server
// allocates only once is not charged to its connections.
const firstConns = 16

func per[A, B ~int | ~int64 | ~uint64](amount A, count B) float64 {
	return float64(amount) / float64(count)
}

func latency(result load.Result, percentile float64) float64 {
	return per(result.Latency(percentile), time.Millisecond)
}

// The entrants of a round take turns of at most longestTurn, and at least fewestTurns each.
const (
	fewestTurns = 6
	longestTurn = 100 * time.Millisecond
)

func (t *trial) turns() int { return max(int((t.duration+longestTurn-1)/longestTurn), fewestTurns) }

// inTurns returns the CPU time of all parts, and of whatever the server put off
// until between them. It also returns the server's status before and after.
func (t *trial) inTurns(turns int, part func()) (cpu time.Duration, before, after status) {
	t.yield()
	before = t.ask(askBegin)
	start := t.cpu()
	for range turns {
		part()
		cpu = t.cpu() - start
		t.yield()
	}
	after = t.ask(askStatus)
	t.ask(askEnd)
	return cpu, before, after
}

// measureCost runs the plan on warm connections, in turns with the other entrants.
func measureCost(t *trial) figures { return measureParts(t, t.turns()) }

// measureTraffic is measureCost in one part, without a break.
func measureTraffic(t *trial) figures { return measureParts(t, 1) }

// measureParts ends each part with its last reply, so the CPU time and the count cover
// the same messages.
func measureParts(t *trial, parts int) figures {
	fleet := t.dial(t.conns)
	t.run(fleet, max(t.duration/5, t.warmUp))
	var sum load.Result
	cpu, before, after := t.inTurns(parts, func() {
		sum.Extend(t.run(fleet, t.duration*time.Duration(max(t.stretch, 1))/time.Duration(parts)))
	})
	if t.spec.Deflate && sum.Compressed != sum.Messages {
		t.failf("only %d of %d replies came compressed", sum.Compressed, sum.Messages)
	}
	f := figures{
		cpuPerMessage:  per(cpu, sum.Messages) / 1e3,
		cpuPerDelivery: per(cpu, sum.Messages) / 1e3,
		perSecond:      sum.PerSecond(),
		busy:           100 * per(cpu, sum.Elapsed),
		perWrite:       per(sum.Elapsed, sum.Messages) / 1e6 * float64(t.conns*t.plan.Depth),
		p50:            latency(sum, 50),
		p99:            latency(sum, 99),
		allocs:         per(after.Allocs-before.Allocs, sum.Messages),
		lockWaitRate:   1e6 * per(after.LockWaits, sum.Messages),
	}
	if len(after.PerWorker) > 0 {
		f[spread] = 100 * per(slices.Max(after.PerWorker), t.conns)
	}
	return f
}

// measureConnect covers accepting, the handshake, and the first echo, which
// shows that the server has finished setting the connection up.
func measureConnect(t *trial) figures {
	t.run(t.dial(firstConns), 0)
	share := max(t.conns/fewestTurns, 1)
	cpu, _, _ := t.inTurns(fewestTurns, func() { t.run(t.dial(share), 0) })
	return figures{cpuPerConn: per(cpu, share*fewestTurns) / 1e3}
}

// measureRecovery covers all that a follower's return costs: the handshake, the
// follow, and the replay of one write of publishes.
func measureRecovery(t *trial) figures {
	fleet, plan := t.dial(t.conns), t.plan
	plan.Mode = load.Leave
	t.runPlan(fleet, plan)
	t.awaitQuiet()
	t.ask(askBegin)
	before := t.cpu()
	plan.Mode = load.Return
	result := t.runPlan(fleet, plan)
	t.awaitQuiet()
	cpu := t.cpu() - before
	t.ask(askEnd)
	if want := int64((t.conns - 1) * plan.Depth); result.Messages != want {
		t.failf("%d messages were recovered, of %d", result.Messages, want)
	}
	return figures{cpuPerReturn: per(cpu, result.Reconnects) / 1e3}
}

// measureIdle weighs connections that have each exchanged one message.
func measureIdle(t *trial) figures {
	t.run(t.dial(firstConns), 0)
	t.ask(askBegin)
	before := t.settle()
	t.run(t.dial(t.conns), 0)
	peak, after := t.resident(), t.settle()
	t.ask(askEnd)
	f := figures{
		bytesPerConn: per(after.Resident-before.Resident, t.conns),
		uncollected:  per(peak-before.Resident, t.conns),
	}
	if t.spec.Server != servers.UWS && t.spec.Server != nodeSocketIO {
		f[goroutines] = per(max(after.Goroutines-before.Goroutines, 0), t.conns)
	}
	return f
}

// measureIdleCPU watches silent connections before their first heartbeat, and
// then over one whole period of the default heartbeat, with its round of pings.
func measureIdleCPU(t *trial) figures {
	const quiet, heartbeat = 8 * time.Second, 30 * time.Second
	fleet := t.dial(t.conns)
	t.run(fleet, 0)
	t.settle()
	t.ask(askBegin)
	watch := func(duration time.Duration) (percent float64, pings int64) {
		before := t.cpu()
		result := t.runPlan(fleet, load.Plan{Mode: load.Idle, Duration: duration})
		return 100 * per(t.cpu()-before, result.Elapsed), result.Pings
	}
	between, _ := watch(quiet)
	with, pings := watch(heartbeat)
	t.ask(askEnd)
	if pings < int64(t.conns) {
		t.failf("only %d of %d connections were pinged", pings, t.conns)
	}
	return figures{quietCPU: between, heartbeatCPU: with}
}

// measureMembership uses the live heap: the change is too small for resident pages.
func measureMembership(t *trial) figures {
	fleet := t.dial(t.conns)
	t.run(fleet, 0)
	t.ask(askBegin)
	before := t.settle()
	t.runPlan(fleet, load.Plan{Mode: load.Echo, Messages: [][]byte{[]byte(servers.JoinMessage)}})
	after := t.settle()
	t.ask(askEnd)
	return figures{bytesPerMember: per(after.Heap-before.Heap, t.conns)}
}

// measureParked weighs handlers that wait on Done, stacks included.
func measureParked(t *trial) figures {
	fleet := t.dial(t.conns)
	t.ask(askBegin)
	before := t.settle()
	t.run(fleet, 0)
	parked := t.conns * t.plan.Depth
	for deadline := time.Now().Add(20 * time.Second); t.ask(askStatus).Blocked < parked && t.err == nil; {
		if time.Now().After(deadline) {
			t.failf("only %d of %d handlers parked", t.ask(askStatus).Blocked, parked)
		}
		time.Sleep(50 * time.Millisecond)
	}
	after := t.settle()
	t.ask(askEnd)
	return figures{bytesPerParked: per(after.Resident-before.Resident, parked)}
}
