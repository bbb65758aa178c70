package main

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"math"
	"os"
	"time"

	"github.com/pollmux/pollmux/internal/tools/load"
)

//go:embed report.html
var pageSource string

// page is what report.html shows.
type page struct {
	Title, Date, Command string
	Headline             []line
	Problems             []string
	Plots                []plot
	Lines                []line
}

func writeHTML(path string, r *report) error {
	_, units := r.units()
	p := page{
		Title:    r.describeLoad(),
		Date:     r.Date.Format("2 January 2006, 15:04:05 MST"),
		Command:  r.Command,
		Headline: []line{{"connections", count(r.Conns)}, {"errors", count(r.Errors)}},
		Problems: r.Problems,
		Lines:    r.lines(),
	}
	if r.Messages > 0 {
		p.Headline = append([]line{
			{units + " a second", count(r.PerSecond)},
			{"median latency", figure(r.P50) + " ms"},
			{"p99 latency", figure(r.P99) + " ms"},
		}, p.Headline[1:]...)
		p.Plots = append(timePlots(r.result, units), percentilePlot(r.result))
	}
	layout, err := template.New("report").Parse(pageSource)
	if err != nil {
		return err
	}
	var document bytes.Buffer
	if err := layout.Execute(&document, p); err != nil {
		return err
	}
	return os.WriteFile(path, document.Bytes(), 0o644)
}

func timePlots(result load.Result, units string) []plot {
	samples := result.Samples
	if len(samples) == 0 { // a run shorter than one interval is its own sample
		samples = []load.Sample{{At: result.Elapsed, PerSecond: result.PerSecond(), P50: result.Latency(50), P99: result.Latency(99)}}
	}
	var rate, p50, p99 []point
	for _, s := range samples {
		at := s.At.Seconds()
		rate = append(rate, point{at, s.PerSecond})
		if s.PerSecond > 0 {
			p50 = append(p50, point{at, milliseconds(s.P50)})
			p99 = append(p99, point{at, milliseconds(s.P99)})
		}
	}
	end := max(result.Elapsed, samples[len(samples)-1].At, time.Millisecond).Seconds()
	seconds := axis{end: end, ticks: roundTicks(end, " s")}
	return []plot{
		newPlot("Throughput", units+" a second", seconds, series{points: rate}),
		newPlot("Latency over time", "milliseconds", seconds, series{name: "p50", points: p50}, series{name: "p99", points: p99}),
	}
}

// percentilePlot gives each further nine the same width, as far as there are
// messages to tell.
func percentilePlot(result load.Result) plot {
	const stepsPerNine = 12
	nines := min(max(math.Floor(math.Log10(float64(result.Messages))), 2), 5)
	percentile := func(x float64) float64 { return 100 * (1 - math.Pow(10, -x)) }

	x := axis{end: nines, ticks: []tick{{math.Log10(2), "50%"}}}
	for nine := 1.0; nine <= nines; nine++ {
		x.ticks = append(x.ticks, tick{nine, fmt.Sprintf("%.6g%%", percentile(nine))})
	}
	var curve []point
	for step := 1.0; step <= nines*stepsPerNine; step++ {
		curve = append(curve, point{step / stepsPerNine, milliseconds(result.Latency(percentile(step / stepsPerNine)))})
	}
	return newPlot("Latency by percentile", "milliseconds", x, series{points: curve})
}
