//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// The files that -write keeps in step, from the root of the checkout.
const (
	resultsFile = "benchmarks/results.json"
	pageFile    = "docs/benchmarks.md"
	chartFile   = "docs/benchmarks.svg"
)

// The page's tables lie between these lines.
const (
	tablesBegin = "<!-- Written by go run ./benchmarks -write -->\n"
	tablesEnd   = "<!-- End of the written part -->\n"
)

// publish replaces the measured rows, each as a whole, and keeps the others
// that still exist. The figures of another checkout are left out.
func publish(checkout string, measured results) error {
	all, err := readResults(checkout)
	if err != nil {
		return err
	}
	maps.Copy(all, measured)
	rows := allRows()
	maps.DeleteFunc(all, func(name string, _ rowResult) bool {
		return !slices.ContainsFunc(rows, func(r row) bool { return r.name == name })
	})
	for _, result := range all {
		for _, entrants := range result.Samples {
			delete(entrants, before)
		}
	}
	stored, err := json.MarshalIndent(all, "", "\t")
	if err != nil {
		return err
	}
	stored = regexp.MustCompile(`\s+([-\d\]])`).ReplaceAllFunc(stored, func(match []byte) []byte {
		if match[0] != '\n' {
			return match
		}
		return match[len(match)-1:] // one entrant's rounds go on one line
	})
	if err := os.WriteFile(filepath.Join(checkout, resultsFile), append(stored, '\n'), 0o644); err != nil {
		return err
	}

	page, err := os.ReadFile(filepath.Join(checkout, pageFile))
	if err != nil {
		return err
	}
	head, rest, _ := strings.Cut(string(page), tablesBegin)
	_, tail, found := strings.Cut(rest, tablesEnd)
	if !found {
		return fmt.Errorf("%s lacks the lines %q and %q", pageFile, tablesBegin, tablesEnd)
	}
	return errors.Join(
		os.WriteFile(filepath.Join(checkout, pageFile), []byte(head+tablesBegin+tables(all)+tablesEnd+tail), 0o644),
		os.WriteFile(filepath.Join(checkout, chartFile), []byte(chart(all)), 0o644),
	)
}

func readResults(checkout string) (results, error) {
	all := results{}
	stored, err := os.ReadFile(filepath.Join(checkout, resultsFile))
	if errors.Is(err, fs.ErrNotExist) {
		return all, nil
	}
	if err == nil {
		err = json.Unmarshal(stored, &all)
	}
	if err != nil {
		return nil, fmt.Errorf("reading %s: %w", resultsFile, err)
	}
	return all, nil
}

func tables(all results) string {
	var machines []string
	var text strings.Builder
	for _, s := range sections() {
		s.rows = slices.DeleteFunc(s.rows, func(r row) bool { return all[r.name].rounds() == 0 })
		for _, r := range s.rows {
			if !slices.Contains(machines, all[r.name].Machine) {
				machines = append(machines, all[r.name].Machine)
			}
		}
		if len(s.rows) > 0 {
			fmt.Fprintf(&text, "\n### %s\n\n%s", s.title, s.table(all))
		}
	}
	return fmt.Sprintf("\nMeasured on %s.\n%s\n", strings.Join(machines, "; and on "), &text)
}

func (s section) table(all results) *table {
	columns := []string{"measured"}
	if !s.alone {
		columns = s.labels()
	}
	t := newTable(append([]string{"row", "workload", "rounds", "figure"}, columns...)...)
	for _, r := range s.rows {
		result := all[r.name]
		heading := []string{"`" + r.name + "`", r.title, strconv.Itoa(result.rounds())}
		for _, m := range r.metrics[:max(r.published, 1)] {
			cells := []string{labelledCells(r, result, m)}
			if !s.alone {
				cells = serverCells(result, m, columns)
			}
			t.add(slices.Concat(heading, []string{string(m)}, cells)...)
			clear(heading) // further figures of a row stand under its first
		}
	}
	return t
}

// labels returns those of the section's entrants, as they first appear.
func (s section) labels() []string {
	var labels []string
	for _, r := range s.rows {
		for _, e := range r.entrants {
			if !slices.Contains(labels, e.label) {
				labels = append(labels, e.label)
			}
		}
	}
	return labels
}

// serverCells puts the best library's figure in bold.
func serverCells(result rowResult, m metric, labels []string) []string {
	var cells []string
	for _, label := range labels {
		value, found := result.median(m, label)
		beaten := slices.ContainsFunc(labels, func(other string) bool {
			figure, ran := result.median(m, other)
			return ran && other != floor && m.beats(figure, value)
		})
		if cell := result.cell(m, label); found && label != floor && !beaten {
			cells = append(cells, "**"+cell+"**")
		} else {
			cells = append(cells, cell)
		}
	}
	return cells
}

func labelledCells(r row, result rowResult, m metric) string {
	var cells []string
	for _, e := range r.entrants {
		if cell := result.cell(m, e.label); e.label == pollmux {
			cells = append(cells, cell)
		} else if cell != "" {
			cells = append(cells, e.label+": "+cell)
		}
	}
	return strings.Join(cells, "; ")
}

// table is a Markdown table.
type table struct{ strings.Builder }

func newTable(headings ...string) *table {
	t := new(table)
	t.add(headings...)
	t.WriteString(strings.Repeat("|---", len(headings)) + "|\n")
	return t
}

func (t *table) add(cells ...string) { t.WriteString("| " + strings.Join(cells, " | ") + " |\n") }
