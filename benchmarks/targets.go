//go:build linux

package main

import (
	"fmt"
	"math"
	"strconv"
)

// bestGoPeer stands for whichever Go peer has the best figure in the row.
const bestGoPeer = "best Go peer"

// target is the worst that an entrant's figure may be, or its ratio to another's.
type target struct {
	metric  metric
	subject string
	against string // empty for a limit on the figure itself
	limit   float64
}

func ratio(m metric, limit float64, against string) target {
	return target{metric: m, subject: pollmux, against: against, limit: limit}
}

func (t target) of(subject string) target {
	t.subject = subject
	return t
}

func atMost(m metric, limit float64) target {
	return target{metric: m, subject: pollmux, limit: limit}
}

// verdict is a target held against a row's results.
type verdict struct {
	goal, measured string
	met            bool
}

func (v verdict) outcome() string {
	if v.met {
		return "met"
	}
	return "missed"
}

// verdicts judges those of the row's targets whose entrants ran.
func (r row) verdicts(result rowResult) []verdict {
	var verdicts []verdict
	for _, t := range r.targets {
		if v, ran := t.judge(result); ran {
			verdicts = append(verdicts, v)
		}
	}
	return verdicts
}

func (t target) judge(result rowResult) (v verdict, ran bool) {
	value, ran := result.median(t.metric, t.subject)
	v.goal = string(t.metric)
	if t.subject != pollmux {
		v.goal += " (" + t.subject + ")"
	}
	if t.metric.higherIsBetter() {
		v.goal += " ≥ "
	} else {
		v.goal += " ≤ "
	}
	if t.against == "" {
		// Two decimals hide the stray allocations and goroutines of the runtime.
		value = math.Round(value*100) / 100
		v.goal += withCommas(strconv.FormatFloat(t.limit, 'f', -1, 64))
		v.measured, v.met = formatFigure(value), value <= t.limit
		return v, ran
	}

	v.goal += fmt.Sprintf("%g × %s", t.limit, t.against)
	value, ran = result.ratio(t.metric, t.subject, t.against)
	best := ""
	if t.against == bestGoPeer {
		for _, peer := range goPeers {
			if toPeer, found := result.ratio(t.metric, t.subject, peer); found && (!ran || t.metric.beats(value, toPeer)) {
				value, ran, best = toPeer, true, " "+peer
			}
		}
	}
	v.measured, v.met = formatFigure(value)+" ×"+best, value == t.limit || t.metric.beats(value, t.limit)
	return v, ran
}
