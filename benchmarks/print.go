//go:build linux

package main

import (
	"fmt"
	"io"
	"text/tabwriter"
	"time"
)

// printRow shows each entrant's medians, and for the first metric also the range
// over the rounds, the first entrant's ratio to it, and how sure that ratio is.
func printRow(w io.Writer, r row, result rowResult, took time.Duration) {
	fmt.Fprintf(w, "\n%s: %s (%d rounds, %v)\n", r.name, r.title, result.rounds(), took.Round(time.Second))
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	lead, first := r.metrics[0], r.entrants[0].label
	fmt.Fprintf(table, "\t%s\trange\t%s ÷ it\t95%% sure\t", lead, first)
	for _, m := range r.metrics[1:] {
		fmt.Fprintf(table, "%s\t", m)
	}
	fmt.Fprintln(table)

	for _, e := range r.entrants {
		samples := result.sorted(lead, e.label)
		value, ran := result.median(lead, e.label)
		if !ran {
			continue
		}
		ratio, _ := result.ratio(lead, first, e.label)
		fmt.Fprintf(table, "%s\t%s\t%s–%s\t%.3f\t", e.label, formatFigure(value),
			formatFigure(samples[0]), formatFigure(samples[len(samples)-1]), ratio)
		if low, high, found := medianBounds(result.sortedRatios(lead, first, e.label)); found && e.label != first {
			fmt.Fprintf(table, "%.3f–%.3f", low, high)
		}
		fmt.Fprint(table, "\t")
		for _, m := range r.metrics[1:] {
			fmt.Fprintf(table, "%s\t", result.cell(m, e.label))
		}
		fmt.Fprintln(table)
	}
	table.Flush()
	for _, v := range r.verdicts(result) {
		fmt.Fprintf(w, "  %-7s %s: %s\n", v.outcome(), v.goal, v.measured)
	}
}

func printSummary(w io.Writer, rows []row, measured results, took time.Duration) {
	met, total, missed := 0, 0, ""
	for _, r := range rows {
		for _, v := range r.verdicts(measured[r.name]) {
			if total++; v.met {
				met++
			} else {
				missed += fmt.Sprintf("  missed  %s, %s: %s\n", r.name, v.goal, v.measured)
			}
		}
	}
	fmt.Fprintf(w, "\n%d of %d targets met, in %v.\n%s", met, total, took.Round(time.Second), missed)
}
