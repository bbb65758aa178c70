//go:build linux

package main

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/pollmux/pollmux/internal/tools/simsocket"
)

type column struct {
	trial
	figures
}

// line is one figure of the report.
type line struct {
	name     string
	decimals int
	value    func(column) float64
	limit    float64 // for the last column; 0 if there is no target
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func (c column) deliveryCost() float64 { return float64(c.Publish.CPU) / float64(c.Deliveries) }

func jobLines(name string, of func(column) job) []line {
	return []line{
		{name + ": longest turn, ms", 1, func(c column) float64 { return milliseconds(of(c).Turns.Longest) }, milliseconds(simsocket.LongTurn)},
		{"  turns", 0, func(c column) float64 { return float64(of(c).Turns.Count) }, 0},
		{"  of them over " + simsocket.LongTurn.String(), 0, func(c column) float64 { return float64(of(c).Turns.Long) }, 0},
	}
}

func lines(base *column) []line {
	all := []line{
		{"bytes for each connection", 0, func(c column) float64 { return c.Bytes }, 450},
		{"  in a room", 0, func(c column) float64 { return c.BytesInRoom }, 0},
		{"  objects", 1, func(c column) float64 { return c.Objects }, 0},
		{"idle, % of a core", 2, func(c column) float64 { return c.IdlePercent }, 1},
		{"a collection, ms of CPU", 0, func(c column) float64 { return milliseconds(c.Collection) }, 300},
		{"a delivery, ns of CPU", 0, column.deliveryCost, 0},
	}
	if base != nil {
		all = append(all, line{"  ÷ that of the first column", 2, func(c column) float64 { return c.deliveryCost() / base.deliveryCost() }, 1.5})
	}
	for _, j := range []struct {
		name string
		of   func(column) job
	}{
		{"publish to all", func(c column) job { return c.Publish }},
		{"Disconnect", func(c column) job { return c.Disconnect }},
		{"Shutdown", func(c column) job { return c.Shutdown }},
	} {
		all = append(all, jobLines(j.name, j.of)...)
		all = append(all, line{"  ms in all", 0, func(c column) float64 { return milliseconds(j.of(c).Took) }, 0})
	}
	all = append(all,
		line{"connecting: longest turn, ms", 1, func(c column) float64 { return milliseconds(c.Connect.Turns.Longest) }, 0},
		line{"joining: longest turn, ms", 1, func(c column) float64 { return milliseconds(c.Join.Turns.Longest) }, 0})
	all = append(all, jobLines("heartbeat wave", func(c column) job { return c.Heartbeat })...)
	return append(all, line{"  ms of CPU", 0, func(c column) float64 { return milliseconds(c.Heartbeat.CPU) }, 0})
}

// writeReport judges the last column. With hasBase, the first is its base.
func writeReport(w io.Writer, columns []column, hasBase bool) error {
	var base *column
	if hasBase {
		base = &columns[0]
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	cells := []string{"sockets"}
	for _, c := range columns {
		cells = append(cells, c.String())
	}
	fmt.Fprintln(table, strings.Join(cells, "\t")+"\ttarget")
	for _, l := range lines(base) {
		cells = []string{l.name}
		for _, c := range columns {
			cells = append(cells, fmt.Sprintf("%.*f", l.decimals, l.value(c)))
		}
		fmt.Fprintln(table, strings.Join(cells, "\t")+"\t"+l.verdict(columns[len(columns)-1]))
	}
	return table.Flush()
}

func (l line) verdict(c column) string {
	switch {
	case l.limit == 0:
		return ""
	case l.value(c) <= l.limit:
		return fmt.Sprintf("≤ %g met", l.limit)
	}
	return fmt.Sprintf("≤ %g missed", l.limit)
}
