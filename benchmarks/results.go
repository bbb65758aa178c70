//go:build linux

package main

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

// results holds the measured rows by name. It is the content of results.json.
type results map[string]rowResult

// rowResult is one row as measured in one run, so its figures may be compared.
type rowResult struct {
	Machine string `json:"machine"`
	// Samples has a figure for each round, by metric and then by entrant.
	Samples map[string]map[string][]float64 `json:"samples"`
}

func (r rowResult) add(m metric, label string, value float64) {
	if r.Samples[string(m)] == nil {
		r.Samples[string(m)] = map[string][]float64{}
	}
	r.Samples[string(m)][label] = append(r.Samples[string(m)][label], math.Round(value*1e4)/1e4)
}

func (r rowResult) rounds() (most int) {
	for _, entrants := range r.Samples {
		for _, samples := range entrants {
			most = max(most, len(samples))
		}
	}
	return most
}

func (r rowResult) sorted(m metric, label string) []float64 {
	return slices.Sorted(slices.Values(r.Samples[string(m)][label]))
}

func (r rowResult) median(m metric, label string) (value float64, found bool) {
	return middle(r.sorted(m, label))
}

// ratio is the median of the rounds' own ratios, so that a slow round cancels out.
func (r rowResult) ratio(m metric, label, against string) (value float64, found bool) {
	return middle(r.sortedRatios(m, label, against))
}

func (r rowResult) sortedRatios(m metric, label, against string) []float64 {
	figures, bases := r.Samples[string(m)][label], r.Samples[string(m)][against]
	ratios := make([]float64, min(len(figures), len(bases)))
	for round := range ratios {
		ratios[round] = figures[round] / bases[round]
	}
	slices.Sort(ratios)
	return ratios
}

// medianBounds returns two samples between which the true median lies, with a
// confidence of 95% or more. That takes at least six.
func medianBounds(sorted []float64) (low, high float64, found bool) {
	n := len(sorted)
	// The samples below the median are as many as the heads in n tosses of a coin.
	exactly, atMost := math.Exp2(-float64(n)), 0.0
	for heads := range n {
		if atMost += exactly; atMost > 0.025 {
			break
		}
		low, high, found = sorted[heads], sorted[n-1-heads], true
		exactly *= float64(n-heads) / float64(heads+1)
	}
	return low, high, found
}

func middle(sorted []float64) (value float64, found bool) {
	if len(sorted) == 0 {
		return 0, false
	}
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2, true
}

// cell returns the median as text, or nothing if the entrant did not run.
func (r rowResult) cell(m metric, label string) string {
	if value, found := r.median(m, label); found {
		return formatFigure(value)
	}
	return ""
}

// formatFigure keeps three significant digits, and all of a whole number's.
func formatFigure(value float64) string {
	decimals := 0
	switch size := math.Abs(value); {
	case size == 0:
	case size < 1:
		decimals = 3
	case size < 10:
		decimals = 2
	case size < 100:
		decimals = 1
	}
	return withCommas(strconv.FormatFloat(value, 'f', decimals, 64))
}

func withCommas(number string) string {
	if strings.Contains(number, ".") {
		return number
	}
	for i := len(number) - 3; i > 0 && number[i-1] != '-'; i -= 3 {
		number = number[:i] + "," + number[i:]
	}
	return number
}
