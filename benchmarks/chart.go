//go:build linux

package main

import (
	"cmp"
	"fmt"
	"html"
	"slices"
	"strings"
)

// The chart is a grid of panels, one to a row, each with its own scale from 0.
var chartRows = []string{"routed-1", "echo-1", "idle", "routed-16", "echo-16", "broadcast-16"}

const (
	chartColumns = 3
	panelWidth   = 300
	panelHeight  = 205
	chartMargin  = 20
	labelWidth   = 84
	longestBar   = 150
	barPitch     = 20
)

const chartStyle = `<style>
text{font:12px system-ui,-apple-system,"Segoe UI",sans-serif;fill:#1f2328}
.page{fill:#fff}.title{font-size:14px;font-weight:600}.unit{fill:#59636e}.name{text-anchor:end}
rect.peer{fill:#aab3bd}rect.floor{fill:none;stroke:#aab3bd}rect.pollmux{fill:#0969da}text.pollmux{font-weight:700}
@media(prefers-color-scheme:dark){text{fill:#e6edf3}.page{fill:#0d1117}.unit{fill:#9198a1}rect.peer{fill:#59636e}rect.pollmux{fill:#4493f8}}
</style>
`

func chart(all results) string {
	width, height := chartColumns*panelWidth+chartMargin, len(chartRows)/chartColumns*panelHeight+chartMargin
	var svg strings.Builder
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %[1]d %[2]d" width="%[1]d" height="%[2]d" role="img">`+"\n", width, height)
	svg.WriteString("<title>Server CPU and memory of pollmux and its peers; shorter bars are better</title>\n" + chartStyle)
	svg.WriteString(`<rect class="page" width="100%" height="100%" rx="8"/>` + "\n")
	for _, r := range allRows() {
		if i := slices.Index(chartRows, r.name); i >= 0 {
			fmt.Fprintf(&svg, `<g transform="translate(%d %d)">`+"\n", chartMargin+i%chartColumns*panelWidth, chartMargin+i/chartColumns*panelHeight)
			drawPanel(&svg, r, all[r.name])
			svg.WriteString("</g>\n")
		}
	}
	return svg.String() + "</svg>\n"
}

func drawPanel(svg *strings.Builder, r row, result rowResult) {
	type bar struct {
		server string
		value  float64
	}
	var bars []bar
	for _, e := range r.entrants {
		if value, found := result.median(r.metrics[0], e.label); found {
			bars = append(bars, bar{e.label, value})
		}
	}
	slices.SortStableFunc(bars, func(a, b bar) int { return cmp.Compare(a.value, b.value) })

	fmt.Fprintf(svg, `<text class="title" y="12">%s</text><text class="unit" y="29">%s, lower is better</text>`+"\n",
		html.EscapeString(r.title), html.EscapeString(string(r.metrics[0])))
	for i, b := range bars {
		class, name := "peer", b.server
		switch b.server {
		case pollmux, floor:
			class = b.server
		case uws:
			name = "uWebSockets"
		}
		y, length := 42+i*barPitch, max(longestBar*b.value/bars[len(bars)-1].value, 1)
		fmt.Fprintf(svg, `<text class="name %s" x="%d" y="%d">%s</text>`, class, labelWidth-6, y+11, name)
		fmt.Fprintf(svg, `<rect class="%s" x="%d" y="%d" width="%.1f" height="14" rx="2"/>`, class, labelWidth, y, length)
		fmt.Fprintf(svg, `<text class="%s" x="%.1f" y="%d">%s</text>`+"\n", class, labelWidth+length+5, y+11, formatFigure(b.value))
	}
}
