//go:build linux

package main

import (
	"slices"
	"time"

	"github.com/pollmux/pollmux/benchmarks/servers"
	"github.com/pollmux/pollmux/internal/tools/load"
)

const (
	pollmux = servers.Pollmux
	floor   = servers.Floor
	gorilla = servers.Gorilla
	gws     = servers.GWS
	nbio    = servers.NBIO
	coder   = servers.Coder
	uws     = servers.UWS
)

var (
	goPeers    = []string{gorilla, gws, nbio, coder}
	allServers = []string{pollmux, floor, gorilla, gws, nbio, coder, uws}
	libraries  = []string{pollmux, gorilla, gws, nbio, coder, uws}
	inGo       = []string{pollmux, gorilla, gws, nbio, coder}
)

// row is a set of figures that are measured together and may be compared.
type row struct {
	name, title string
	entrants    []entrant
	measure     func(*trial) figures
	metrics     []metric // the first `published` go into the docs
	published   int      // 0 means 1
	targets     []target
	maxRounds   int // 0 means as many as -rounds says
}

// entrant is one server under one workload.
type entrant struct {
	label     string
	spec      servers.Spec
	plan      load.Plan
	conns     int
	stretch   int // measure this many times as long
	wss       bool
	browser   bool
	bothCores bool
}

// on returns the workload once for each server, labelled with its name.
func (e entrant) on(names ...string) []entrant {
	var entrants []entrant
	for _, name := range names {
		entrants = append(entrants, e.as(name, name))
	}
	return entrants
}

func (e entrant) as(label, server string) entrant {
	e.label, e.spec.Server = label, server
	return e
}

func (e entrant) with(change func(*entrant)) entrant {
	change(&e)
	return e
}

func (e entrant) at(conns int) entrant {
	e.conns = conns
	return e
}

// workload is the standard one: 1,000 connections and 128 bytes.
func workload(app servers.App, mode load.Mode, depth int) entrant {
	return entrant{spec: servers.Spec{App: app}, plan: load.Plan{Mode: mode, Size: 128, Depth: depth}, conns: 1000}
}

func echo(depth int) entrant { return workload(servers.Echo, load.Echo, depth) }

func routed(depth, routes int) entrant {
	return workload(servers.Routed, load.Routed, depth).with(func(e *entrant) { e.spec.Routes, e.plan.Routes = routes, routes })
}

func fastJSON(e *entrant) { e.spec.FastJSON = true }
func overTLS(e *entrant)  { e.wss = true }
func deflated(e *entrant) { e.spec.Deflate, e.plan.Size = true, 4096 }
func sleeping(e *entrant) { e.spec.Sleep = 5 * time.Millisecond }
func steady(e *entrant)   { e.plan.Rate, e.plan.Spin = 10_000, true }
func longer(e *entrant)   { e.stretch = 2 }

func allRows() []row {
	return slices.Concat(messageRows(), latencyRows(), connectionRows(), roomRows(), scalingRows())
}

func cpuRow(name, title string, entrants []entrant, targets ...target) row {
	return row{
		name: name, title: title, entrants: entrants, targets: targets,
		measure: measureTraffic, metrics: []metric{cpuPerMessage, perSecond, busy},
	}
}

func messageRows() []row {
	cpu := func(limit float64, against string) target { return ratio(cpuPerMessage, limit, against) }
	return []row{
		cpuRow("echo-1", "Echo, 1 per write", echo(1).on(allServers...), cpu(1.1, floor), cpu(0.8, gws)),
		cpuRow("echo-16", "Echo, 16 per write", echo(16).on(allServers...), cpu(1.35, floor), cpu(0.125, gws)),
		cpuRow("routed-1", "Routed JSON, 1 per write", routed(1, 100).on(libraries...), cpu(0.55, gorilla), cpu(0.7, bestGoPeer)),
		cpuRow("routed-16", "Routed JSON, 16 per write", routed(16, 100).on(libraries...), cpu(0.1, gorilla), cpu(0.2, bestGoPeer)),
		cpuRow("same-json-1", "Routed, peers on our JSON library, 1 per write", routed(1, 100).with(fastJSON).on(inGo...)).limited(3),
		cpuRow("same-json-16", "Routed, peers on our JSON library, 16 per write", routed(16, 100).with(fastJSON).on(inGo...)).limited(3),
		cpuRow("echo-64k", "Echo, 64 KiB", echo(1).with(func(e *entrant) { e.plan.Size = 64 << 10 }).on(libraries...), cpu(1, bestGoPeer)).limited(3),
		cpuRow("wss", "Echo over wss", echo(1).with(overTLS).on(libraries...), cpu(1, gws)).limited(3),
		cpuRow("deflate", "Echo, 4 KiB compressed", echo(1).with(deflated).on(libraries...)).limited(3),
	}
}

func (r row) limited(rounds int) row {
	r.maxRounds = rounds
	return r
}

func (r row) publishing(metrics int) row {
	r.published = metrics
	return r
}

func latencyRows() []row {
	sleepRow := func(name, title string, e entrant) row {
		return row{
			name: name, title: title, entrants: e.with(sleeping).on(pollmux, gws, coder),
			measure: measureTraffic, metrics: []metric{cpuPerMessage, p99, p50, perSecond}, published: 2,
			targets: []target{ratio(cpuPerMessage, 1, coder), ratio(p99, 1, coder)},
		}
	}
	return []row{
		sleepRow("sleep", "Handler sleeps 5 ms, at full load", echo(1)),
		sleepRow("sleep-steady", "Handler sleeps 5 ms, 10,000 a second", echo(1).with(steady)).limited(3),
		{
			name: "latency", title: "Echo, 10,000 a second", entrants: echo(1).with(steady).on(allServers...),
			measure: measureTraffic, metrics: []metric{p99, p50, cpuPerMessage, perSecond}, published: 3,
			targets: []target{ratio(p99, 1, bestGoPeer)},
		},
	}
}

func idleRow(name, title string, entrants []entrant, targets ...target) row {
	return row{
		name: name, title: title, entrants: entrants, targets: targets, maxRounds: 1,
		measure: measureIdle, metrics: []metric{bytesPerConn, uncollected, goroutines},
	}
}

func connectionRows() []row {
	connect, idle := echo(1).at(3000), echo(1).at(15_000)
	return []row{
		{
			name: "connect", title: "A new connection", entrants: connect.on(libraries...),
			measure: measureConnect, metrics: []metric{cpuPerConn}, targets: []target{ratio(cpuPerConn, 1, gws)},
		},
		{
			name: "connect-bare", title: "A new connection, gws without net/http",
			entrants: connect.with(func(e *entrant) { e.spec.OwnListener = true }).on(pollmux, gws),
			measure:  measureConnect, metrics: []metric{cpuPerConn}, maxRounds: 3,
		},
		idleRow("idle", "15,000 idle", idle.on(libraries...), ratio(bytesPerConn, 0.7, nbio), atMost(goroutines, pollmux, 0)).publishing(2),
		idleRow("idle-browser", "15,000 idle, a browser's headers", idle.with(func(e *entrant) { e.browser = true }).on(libraries...)),
		idleRow("idle-wss", "5,000 idle over wss", idle.at(5000).with(overTLS).on(libraries...), ratio(bytesPerConn, 0.6, gws)),
		idleRow("idle-deflate", "15,000 idle, compression on", []entrant{
			idle.with(deflated).as("compressed", pollmux), idle.with(deflated).with(func(e *entrant) { e.spec.Deflate = false }).as("plain", pollmux),
		}, flat(bytesPerConn, "compressed", "plain")),
		{
			name: "idle-cpu", title: "15,000 idle", entrants: idle.on(pollmux), maxRounds: 1,
			measure: measureIdleCPU, metrics: []metric{quietCPU, heartbeatCPU}, published: 2,
			targets: []target{atMost(heartbeatCPU, pollmux, 1)},
		},
		{
			name: "parked", title: "10,000 handlers parked on Done", entrants: workload(servers.Park, load.OneWay, 10).on(pollmux), maxRounds: 1,
			measure: measureParked, metrics: []metric{bytesPerParked}, targets: []target{atMost(bytesPerParked, pollmux, 16_000)},
		},
	}
}

func roomRows() []row {
	const members, publisher = 10_000, 1
	broadcastRow := func(name, title string, depth int, limit float64) row {
		return row{
			name: name, title: title, maxRounds: 3,
			entrants: workload(servers.Broadcast, load.Broadcast, depth).at(members+publisher).on(pollmux, gws, uws),
			measure:  measureTraffic, metrics: []metric{cpuPerDelivery, p99, busy},
			targets: []target{ratio(cpuPerDelivery, limit, gws)},
		}
	}
	return []row{
		broadcastRow("broadcast-1", "Publish to 10,000, singly", 1, 1),
		broadcastRow("broadcast-16", "Publish to 10,000, bursts of 16", 16, 0.2),
		{
			name: "membership", title: "10,000 in one room", entrants: workload(servers.Join, load.Echo, 1).at(members).on(pollmux), maxRounds: 1,
			measure: measureMembership, metrics: []metric{bytesPerMember}, targets: []target{atMost(bytesPerMember, pollmux, 100)},
		},
	}
}

func scalingRows() []row {
	const few, many = "1,500", "15,000"
	constant := workload(servers.Constant, load.Routed, 16)
	constant.plan.Message = []byte(`{"path":"/svc0/items/1000","data":{"name":"pen","count":3}}`)
	small, large := echo(1).with(longer).at(1500), echo(1).with(longer).at(15_000)
	return []row{
		cpuRow("growth-cpu", "Echo, by connections", []entrant{
			small.as(few, pollmux), large.as(many, pollmux), small.as("floor at "+few, floor), large.as("floor at "+many, floor),
		}, flat(cpuPerMessage, many, few)).limited(3),
		idleRow("growth-memory", "Idle, by connections", []entrant{small.as(few, pollmux), large.as(many, pollmux)}, flat(bytesPerConn, many, few)),
		cpuRow("growth-routes", "Routed JSON, 16 per write, by routes", []entrant{
			routed(16, 10).as("10", pollmux), routed(16, 2000).as("2,000", pollmux),
		}, flat(cpuPerMessage, "2,000", "10")),
		{
			name: "allocations", title: "The framework alone", maxRounds: 1,
			entrants: []entrant{
				workload(servers.Unboxed, load.Echo, 16).as("echo", pollmux), echo(16).as("echo through Send", pollmux), constant.as("routed", pollmux),
			},
			measure: measureTraffic, metrics: []metric{allocs}, targets: []target{atMost(allocs, "echo", 1), atMost(allocs, "routed", 3)},
		},
		{
			name: "both-cores", title: "Routed JSON, 16 per write, two workers", maxRounds: 3,
			entrants: routed(16, 100).with(func(e *entrant) { e.bothCores = true }).on(pollmux),
			measure:  measureTraffic, metrics: []metric{cpuPerMessage, spread, lockWaitRate, perSecond, busy}, published: 3,
			targets: []target{atMost(spread, pollmux, 55), atMost(lockWaitRate, pollmux, 10)},
		},
	}
}
