//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"
)

// maxSideBySide bounds the connections of servers that are up at the same time.
const maxSideBySide = 15_000

// measureRow gives each entrant a new process in each round, and starts each
// round with a different one.
func measureRow(ctx context.Context, m *machine, s settings, r row) (rowResult, error) {
	entrants := slices.Clone(r.entrants)
	if r.redis {
		addr, stop, err := startRedis(ctx)
		if err != nil {
			return rowResult{}, err
		}
		defer stop()
		for i := range entrants {
			entrants[i].spec.Work.Redis = addr
		}
	}
	together, conns := len(entrants), 0
	for _, e := range entrants {
		conns += e.conns
	}
	if conns > maxSideBySide {
		together = 1
	}

	result := rowResult{Machine: m.description, Samples: map[string]map[string][]float64{}}
	var failure error
	trialOf := func(e entrant) iter.Seq[struct{}] {
		return func(yield func(struct{}) bool) {
			figures, err := runTrial(ctx, m, s, e, r.measure, func() { yield(struct{}{}) })
			if err != nil && !errors.Is(err, errUnknownWork) {
				failure = cmp.Or(failure, fmt.Errorf("%s: %w", e.label, err))
			}
			for _, metric := range r.metrics {
				if value, found := figures[metric]; found && err == nil {
					result.add(metric, e.label, value)
				}
			}
		}
	}
	for round, start := 0, time.Now(); round < cmp.Or(s.rounds, r.rounds) || time.Since(start) < s.atLeast; round++ {
		for group := range slices.Chunk(entrants, together) {
			var trials []iter.Seq[struct{}]
			for _, e := range group {
				trials = append(trials, trialOf(e))
			}
			if takeTurns(trials); failure != nil {
				return result, failure
			}
		}
		entrants = append(entrants[1:], entrants[0])
	}
	return result, nil
}

// takeTurns runs one trial at a time, each until it yields, until all have ended.
// A shared machine changes its speed from one second to the next, and so changes
// it for all of them.
func takeTurns(trials []iter.Seq[struct{}]) {
	var waiting []func() (struct{}, bool)
	for _, trial := range trials {
		resume, stop := iter.Pull(trial)
		defer stop()
		waiting = append(waiting, resume)
	}
	for ; len(waiting) > 0; waiting = waiting[1:] {
		if _, more := waiting[0](); more {
			waiting = append(waiting, waiting[0])
		}
	}
}
