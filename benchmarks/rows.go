//go:build linux

package main

import (
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/pollmux/pollmux/benchmarks/servers"
	"github.com/pollmux/pollmux/internal/tools/load"
)

// closeRace is the number of rounds for a row whose target is a few percent away.
const closeRace = 9

// section is the rows of one table in the docs.
type section struct {
	title string
	rows  []row
	alone bool // its rows have no peers
}

func sections() []section {
	return []section{
		{title: "Messages", rows: messageRows()},
		{title: "Handlers that do work", rows: slices.Concat(workRows(), sleepRows())},
		{title: "Connections", rows: connectionRows()},
		{title: "Plain HTTP", rows: httpRows()},
		{title: "Rooms", rows: slices.Concat(roomRows(), historyRows())},
		{title: "Server-Sent Events", rows: eventRows()},
		{title: "Socket.IO", rows: socketIORows()},
		{title: "pollmux alone", rows: ownRows(), alone: true},
	}
}

func allRows() []row {
	var rows []row
	for _, s := range sections() {
		rows = append(rows, s.rows...)
	}
	return rows
}

func overTLS(e *entrant)  { e.wss = true }
func deflated(e *entrant) { e.spec.Deflate, e.plan.Size = true, 4096 }
func steady(e *entrant)   { e.plan.Rate, e.plan.Spin = 10_000, true }

func cpuRow(name, title string, entrants []entrant, targets ...target) row {
	return row{
		name: name, title: title, entrants: entrants, targets: targets, rounds: closeRace,
		measure: measureCost, metrics: []metric{cpuPerMessage, perSecond, busy},
	}
}

func messageRows() []row {
	level := ratio(cpuPerMessage, 1, uws)
	longString := func(e *entrant) { e.plan.Size = 211 } // the rest of a message is 83 bytes
	standardJSON := func(e *entrant) { e.spec.StandardJSON = true }
	return []row{
		cpuRow("routed-1", "Routed JSON, 1 per write", routed(1, 100).on(libraries...), level),
		cpuRow("routed-16", "Routed JSON, 16 per write", routed(16, 100).on(closest...), level),
		cpuRow("routed-16-string", "Routed JSON, 16 per write, a 128-byte string", routed(16, 100).with(longString).on(pollmux, uws), level),
		cpuRow("routed-1-std", "Routed JSON, 1 per write, peers on encoding/json", routed(1, 100).with(standardJSON).on(pollmux, gorilla, gws)).times(3),
		cpuRow("echo-1", "Echo, 1 per write", echo(1).on(pollmux, gorilla, gws, uws, floor), level),
		cpuRow("echo-16", "Echo, 16 per write", echo(16).on(pollmux, gorilla, gws, uws, floor), level),
		cpuRow("echo-64k", "Echo, 64 KiB", echo(1).with(func(e *entrant) { e.plan.Size = 64 << 10 }).on(closest...)).times(3),
		cpuRow("wss", "Echo over wss", echo(1).with(overTLS).on(pollmux, gws, uws), level),
		cpuRow("deflate", "Echo, 4 KiB compressed", echo(1).with(deflated).on(pollmux, gws, uws), ratio(cpuPerMessage, 1.2, uws)),
		{
			name: "latency", title: "Echo, 10,000 a second", entrants: echo(1).with(steady).on(closest...), rounds: 5,
			measure: measureTraffic, metrics: []metric{p99, p50, cpuPerMessage, perSecond}, published: 2,
		},
	}
}

var stepsOf150µs = sync.OnceValue(func() int { return servers.StepsFor(150 * time.Microsecond) })

// learning is enough for pollmux to find out about each of 100 handlers.
const learning = 3 * time.Second

func workRows() []row {
	workRow := func(name, title string, conns int, work servers.Work, limit float64) row {
		return row{
			name: name, title: title, rounds: 5,
			entrants: routed(1, 100).at(conns).with(func(e *entrant) { e.spec.Work, e.warmUp = work, learning }).on(pollmux, gorilla, gws, nbio),
			measure:  measureCost, metrics: []metric{perSecond, cpuPerMessage, busy},
			targets: []target{ratio(perSecond, limit, bestGoPeer)},
		}
	}
	redisRow := func(conns int, limit float64) row {
		count := strconv.Itoa(conns)
		r := workRow("redis-"+count, "A GET from Redis, "+withCommas(count)+" connections", conns, servers.Work{}, limit)
		r.redis, r.rounds = true, closeRace
		return r
	}
	missRow := func(oneIn int) row {
		count := strconv.Itoa(oneIn)
		title := fmt.Sprintf("A cache miss of %d ms, 1 in %s", servers.MissTime.Milliseconds(), withCommas(count))
		return workRow("miss-"+count, title, 1000, servers.Work{MissOneIn: oneIn}, 1)
	}
	return []row{
		redisRow(20, 0.9), redisRow(1000, 1), missRow(30), missRow(100), missRow(1000),
		workRow("timeout", "Middleware derives a timeout", 1000, servers.Work{Timeout: 5 * time.Second}, 1),
		workRow("compute", "150 µs of computing", 1000, servers.Work{Steps: stepsOf150µs()}, 0.95),
	}
}

func sleepRows() []row {
	sleeping := echo(1).with(func(e *entrant) { e.spec.Sleep = 5 * time.Millisecond })
	sleepRow := func(name, title string, e entrant) row {
		return row{
			name: name, title: title, entrants: e.on(pollmux, gws), rounds: 5,
			measure: measureCost, metrics: []metric{cpuPerMessage, p99, p50, perSecond}, published: 2,
		}
	}
	return []row{
		sleepRow("sleep", "An echo that sleeps 5 ms, at full load", sleeping),
		sleepRow("sleep-steady", "An echo that sleeps 5 ms, 10,000 a second", sleeping.with(steady)),
		{
			name: "sleep-16", title: "16 such echoes in one write, on one connection", rounds: 5,
			entrants: sleeping.at(1).with(func(e *entrant) { e.plan.Depth = 16 }).on(pollmux, gws),
			measure:  measureCost, metrics: []metric{perWrite, cpuPerMessage},
		},
	}
}

func idleRow(name, title string, entrants []entrant, targets ...target) row {
	return row{
		name: name, title: title, entrants: entrants, targets: targets, rounds: 1,
		measure: measureIdle, metrics: []metric{bytesPerConn, uncollected, goroutines},
	}
}

func netListen(e *entrant) { e.spec.NetListen = true }

func connectionRows() []row {
	connect, idle := echo(1).at(3000), echo(1).at(15_000)
	browser := idle.with(func(e *entrant) { e.browser = true })
	stayers := echo(1).with(func(e *entrant) { e.plan.Rate = 5000 })
	return []row{
		{
			name: "connect", title: "A new connection", rounds: closeRace,
			entrants: append(connect.on(closest...), connect.with(netListen).as(onNetHTTP, pollmux)),
			measure:  measureConnect, metrics: []metric{cpuPerConn}, targets: []target{ratio(cpuPerConn, 1, uws)},
		},
		{
			name: "reconnect", title: "15,000 reconnect at once, 1,000 stay", rounds: 3,
			entrants: append(stayers.on(pollmux, gws, uws), stayers.with(netListen).as(onNetHTTP, pollmux)),
			measure:  measureStorm, metrics: []metric{stayersP99, untilBack, p50}, published: 2,
		},
		idleRow("idle", "15,000 idle", idle.on(libraries...), atMost(goroutines, 0)),
		{
			name: "uncollected", title: "Right after 15,000 handshakes", entrants: idle.on(pollmux, uws), rounds: closeRace,
			measure: measureIdle, metrics: []metric{uncollected, bytesPerConn}, targets: []target{ratio(uncollected, 1, uws)},
		},
		idleRow("idle-browser", "15,000 idle, a browser's headers", browser.with(func(e *entrant) { e.spec.KeepOneHeader = true }).on(pollmux, uws), ratio(bytesPerConn, 1, uws)).times(closeRace),
		idleRow("idle-headers", "The same, and pollmux keeps all headers", browser.on(pollmux)),
		idleRow("idle-wss", "5,000 idle over wss", idle.at(5000).with(overTLS).on(pollmux, gws, uws)),
	}
}

func httpRows() []row {
	page := echo(1).at(50).with(func(e *entrant) { e.spec.Work.Page = true })
	httpRow := func(name, title string, keepAlive bool) row {
		return row{
			name: name, title: title, rounds: closeRace,
			entrants: []entrant{page.as(pollmux, pollmux), page.with(netListen).as(onNetHTTP, pollmux)},
			measure:  measureHTTP(keepAlive), metrics: []metric{cpuPerRequest}, targets: []target{ratio(cpuPerRequest, 1.05, onNetHTTP)},
		}
	}
	return []row{httpRow("http", "GET, with keep-alive", true), httpRow("http-close", "GET, each on a new connection", false)}
}

func roomRows() []row {
	const members, publisher = 10_000, 1
	broadcastRow := func(name, title string, depth int, targets ...target) row {
		return row{
			name: name, title: title, rounds: 3, targets: targets,
			entrants: workload(servers.Broadcast, load.Broadcast, depth).at(members+publisher).on(pollmux, gws, uws),
			measure:  measureTraffic, metrics: []metric{cpuPerDelivery, p99, busy},
		}
	}
	return []row{
		broadcastRow("broadcast-1", "Publish to 10,000, singly", 1, ratio(cpuPerDelivery, 1, uws)).times(closeRace),
		broadcastRow("broadcast-16", "Publish to 10,000, bursts of 16", 16),
		{
			name: "bystander", title: "Echoes beside a room of 15,000", rounds: 3,
			entrants: entrant{spec: servers.Spec{App: servers.Crowd, Work: servers.Work{Crowd: true}}, conns: 15_000}.on(pollmux, gws, uws, centrifuge),
			measure:  measureBystander, metrics: []metric{waitInPublish, shareOfPublish, waitInDisconnect, shareOfDisconnect}, published: 4,
			targets: []target{atMost(shareOfPublish, 5), atMost(shareOfDisconnect, 5)},
		},
	}
}

func historyRows() []row {
	historyRow := func(name, title string, depth int, measure func(*trial) figures, m metric, limit float64) row {
		followers := workload(servers.Follow, load.Follow, depth).at(10_000).with(func(e *entrant) { e.spec.Work.History = true })
		return row{
			name: name, title: title, entrants: followers.on(pollmux, centrifuge), rounds: 3,
			measure: measure, metrics: []metric{m}, targets: []target{ratio(m, limit, centrifuge)},
		}
	}
	return []row{
		historyRow("follow-1", "Publish to 10,000 followers, singly", 1, measureTraffic, cpuPerDelivery, 0.8),
		historyRow("follow-16", "Publish to 10,000 followers, bursts of 16", 16, measureTraffic, cpuPerDelivery, 0.5),
		historyRow("follow-idle", "10,000 idle followers", 1, measureIdle, bytesPerConn, 0.1).times(1),
		historyRow("recover", "10,000 followers return and recover 20 messages", 20, measureRecovery, cpuPerReturn, 0.5),
	}
}

func eventRows() []row {
	streams := func(depth int) []entrant {
		return workload(servers.Events, load.Events, depth).at(10_000).with(func(e *entrant) { e.spec.Work.Events = true }).on(pollmux, plainHTTP, batching, goSSE)
	}
	deliveryRow := func(name, title string, depth int, limit float64) row {
		return row{
			name: name, title: title, entrants: streams(depth), rounds: 3, measure: measureTraffic, metrics: []metric{cpuPerDelivery, p99, busy},
			targets: []target{ratio(cpuPerDelivery, limit, plainHTTP), ratio(cpuPerDelivery, limit, goSSE)},
		}
	}
	return []row{
		deliveryRow("events-1", "Publish to 10,000 streams, singly", 1, 0.7),
		deliveryRow("events-16", "Publish to 10,000 streams, bursts of 16", 16, 0.15),
		idleRow("events-idle", "10,000 idle streams", streams(1), atMost(bytesPerConn, 700)),
	}
}

func ownRows() []row {
	constant := workload(servers.Constant, load.Routed, 16)
	constant.plan.Messages = [][]byte{[]byte(`{"path":"/svc0/items/1000","data":{"name":"pen","count":3}}`)}
	longer := echo(1).with(func(e *entrant) { e.stretch = 2 })
	timed := routed(1, 100).with(func(e *entrant) { e.spec.Work.Metrics = true })
	return []row{
		cpuRow("prometheus", "Routed JSON, 1 per write, and the Prometheus middleware",
			[]entrant{timed.as("with", pollmux), routed(1, 100).as("without", pollmux)}, ratio(cpuPerMessage, 1.15, "without").of("with")),
		{
			name: "idle-cpu", title: "15,000 idle", entrants: echo(1).at(15_000).on(pollmux), rounds: 1,
			measure: measureIdleCPU, metrics: []metric{quietCPU, heartbeatCPU}, published: 2,
		},
		{
			name: "parked", title: "10,000 handlers that wait on Done", entrants: workload(servers.Park, load.OneWay, 10).on(pollmux), rounds: 1,
			measure: measureParked, metrics: []metric{bytesPerParked},
		},
		{
			name: "membership", title: "10,000 in one room", entrants: workload(servers.Join, load.Echo, 1).at(10_000).on(pollmux), rounds: 1,
			measure: measureMembership, metrics: []metric{bytesPerMember}, targets: []target{atMost(bytesPerMember, 100)},
		},
		cpuRow("growth-cpu", "Echo, by connections", []entrant{longer.at(1500).as("1,500", pollmux), longer.at(15_000).as("15,000", pollmux)}).times(3),
		cpuRow("growth-routes", "Routed JSON, 16 per write, by routes", []entrant{routed(16, 10).as("10", pollmux), routed(16, 2000).as("2,000", pollmux)}).times(3),
		{
			name: "allocations", title: "The framework alone", rounds: 1,
			entrants: []entrant{
				workload(servers.Unboxed, load.Echo, 16).as("echo", pollmux), echo(16).as("echo through Send", pollmux), constant.as("routed", pollmux),
			},
			measure: measureTraffic, metrics: []metric{allocs},
		},
		{
			name: "both-cores", title: "Routed JSON, 16 per write, two workers", rounds: 3,
			entrants: routed(16, 100).with(func(e *entrant) { e.bothCores = true }).on(pollmux),
			measure:  measureTraffic, metrics: []metric{cpuPerMessage, spread, lockWaitRate, perSecond, busy}, published: 3,
		},
	}
}
