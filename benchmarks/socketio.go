//go:build linux

package main

import (
	"github.com/pollmux/pollmux/benchmarks/servers"
	"github.com/pollmux/pollmux/internal/tools/load"
)

// The Socket.IO servers are programs of their own: ./zishang and ./node-socketio.
const (
	zishang      = "zishang520"
	nodeSocketIO = "socket.io"
)

func socketIORows() []row {
	all := func(app servers.App, mode load.Mode, depth, conns int) []entrant {
		return workload(app, mode, depth).at(conns).with(func(e *entrant) {
			e.spec.Work.SocketIO, e.warmUp = true, learning // Node compiles as it runs
		}).on(pollmux, zishang, nodeSocketIO)
	}
	toBoth := func(m metric, limit float64) []target {
		return []target{ratio(m, limit, zishang), ratio(m, limit, nodeSocketIO)}
	}
	deliveryRow := func(name, title string, depth int, limit float64) row {
		return row{
			name: name, title: title, entrants: all(servers.Broadcast, load.SocketIOBroadcast, depth, 5000), rounds: 3,
			measure: measureTraffic, metrics: []metric{cpuPerDelivery, p99, busy}, targets: toBoth(cpuPerDelivery, limit),
		}
	}
	return []row{
		cpuRow("socketio-ack", "An acknowledged event", all(servers.Echo, load.SocketIO, 1, 1000), toBoth(cpuPerMessage, 0.45)...).times(5),
		deliveryRow("socketio-1", "Publish to 5,000, singly", 1, 0.7),
		deliveryRow("socketio-16", "Publish to 5,000, bursts of 16", 16, 0.15),
		idleRow("socketio-idle", "15,000 idle WebSockets", all(servers.Echo, load.SocketIO, 1, 15_000), atMost(bytesPerConn, 1000), atMost(goroutines, 0)),
	}
}
