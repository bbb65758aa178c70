//go:build linux

package main

import (
	"slices"
	"time"

	"github.com/pollmux/pollmux/benchmarks/servers"
	"github.com/pollmux/pollmux/internal/tools/load"
)

const (
	pollmux    = servers.Pollmux
	floor      = servers.Floor
	gorilla    = servers.Gorilla
	gws        = servers.GWS
	nbio       = servers.NBIO
	coder      = servers.Coder
	uws        = servers.UWS
	centrifuge = servers.Centrifuge
	plainHTTP  = servers.PlainHTTP
	batching   = servers.Batching
	goSSE      = servers.GoSSE

	// onNetHTTP labels pollmux on a listener of package net.
	onNetHTTP = "pollmux, net.Listen"
	// before labels pollmux as built from the checkout that -before names.
	before = "before"
)

var (
	goPeers    = []string{gorilla, gws, nbio, coder}
	allServers = []string{pollmux, floor, gorilla, gws, nbio, coder, uws, centrifuge, plainHTTP, batching, goSSE, zishang, nodeSocketIO}
	libraries  = []string{pollmux, gorilla, gws, nbio, coder, uws}
	// closest are the libraries that come nearest to pollmux on most rows.
	closest = []string{pollmux, gorilla, gws, nbio, uws}
)

// row is a set of figures that are measured together and may be compared.
type row struct {
	name, title string
	entrants    []entrant
	measure     func(*trial) figures
	metrics     []metric // the first `published` go into the docs
	published   int      // 0 means 1
	targets     []target
	rounds      int
	redis       bool // the handlers call a Redis server
}

func (r row) runs(server string) bool {
	return slices.ContainsFunc(r.entrants, func(e entrant) bool { return e.spec.Server == server })
}

func (r row) times(rounds int) row {
	r.rounds = rounds
	return r
}

// besideBefore adds the other checkout's pollmux, which this one may trail by 3%.
func (r row) besideBefore() row {
	if r.entrants[0].label != pollmux {
		return r
	}
	limit := 1.03
	if r.metrics[0].higherIsBetter() {
		limit = 0.97
	}
	r.entrants = append(r.entrants, r.entrants[0].as(before, pollmux))
	r.targets = append(r.targets, ratio(r.metrics[0], limit, before))
	return r
}

// entrant is one server under one workload.
type entrant struct {
	label     string
	spec      servers.Spec
	plan      load.Plan
	conns     int
	stretch   int           // measure this many times as long
	warmUp    time.Duration // at least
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
