package main

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/pollmux/pollmux/internal/tools/load"
)

// report is the outcome of a load test. Scripts read its JSON, so keys only get added.
type report struct {
	Date        time.Time `json:"date"`
	Command     string    `json:"command"`
	URL         string    `json:"url,omitempty"`
	Mode        load.Mode `json:"mode"`
	Conns       int       `json:"conns"`
	Size        int       `json:"size"`
	Depth       int       `json:"depth"`
	Rate        float64   `json:"rate"`
	Seconds     float64   `json:"seconds"`
	Interrupted bool      `json:"interrupted"`

	Messages  int64   `json:"messages"`
	PerSecond float64 `json:"per_second"`
	Pushes    int64   `json:"pushes"`
	P50       float64 `json:"p50_ms"`
	P90       float64 `json:"p90_ms"`
	P99       float64 `json:"p99_ms"`
	P999      float64 `json:"p999_ms"`
	Max       float64 `json:"max_ms"`

	Errors     int64    `json:"errors"`
	Lost       int64    `json:"lost"`
	Wrong      int64    `json:"wrong"`
	Dropped    int64    `json:"dropped_conns"`
	Repeated   int64    `json:"repeated"`
	Missed     int64    `json:"missed"`
	Reconnects int64    `json:"reconnects"`
	Unsent     int64    `json:"unsent"`
	Problems   []string `json:"problems,omitempty"`

	LoadCPUPercent float64 `json:"load_cpu_percent"`
	*serverReport

	serverArgs []string
	result     load.Result
}

func newReport(o options, conns int, result load.Result) *report {
	return &report{
		URL:     withoutCredentials(o.target.URL),
		Command: o.command,
		Mode:    o.plan.Mode,
		Conns:   conns,
		Size:    o.plan.MessageSize(),
		Depth:   o.plan.Depth,
		Rate:    o.plan.Rate,

		Seconds:   quotient(result.Elapsed.Seconds(), 1),
		Messages:  result.Messages,
		Pushes:    result.Pushes,
		PerSecond: quotient(result.PerSecond(), 1),
		P50:       milliseconds(result.Latency(50)),
		P90:       milliseconds(result.Latency(90)),
		P99:       milliseconds(result.Latency(99)),
		P999:      milliseconds(result.Latency(99.9)),
		Max:       milliseconds(result.Latency(100)),

		Errors:     result.Errors(),
		Lost:       result.Lost,
		Wrong:      result.Wrong,
		Dropped:    result.Dropped,
		Repeated:   result.Repeated,
		Missed:     result.Missed,
		Reconnects: result.Reconnects,
		Unsent:     result.Unsent,
		Problems:   result.Problems(),

		serverArgs: o.serverArgs,
		result:     result,
	}
}

// line is one fact of the report, as people read it.
type line struct{ Label, Text string }

func (r *report) lines() []line {
	var lines []line
	add := func(label, format string, args ...any) {
		lines = append(lines, line{label, fmt.Sprintf(format, args...)})
	}
	unit, units := r.units()
	switch {
	case r.URL != "":
		add("server", "%s", r.URL)
	case len(r.serverArgs) > 0:
		add("server", "pollmux in a child process, with %s", strings.Join(r.serverArgs, " "))
	default:
		add("server", "pollmux in a child process")
	}
	add("load", "%s", r.describeLoad())
	if r.Interrupted {
		add("time", "%s s, interrupted", figure(r.Seconds))
	} else {
		add("time", "%s s", figure(r.Seconds))
	}
	if r.Mode != load.Idle {
		add(units, "%s, or %s a second", count(r.Messages), count(r.PerSecond))
	}
	if r.Pushes > 0 {
		add("pushes", "%s, or %s a second", count(r.Pushes), count(quotient(float64(r.Pushes), r.Seconds)))
	}
	if r.Messages > 0 {
		add("latency", "p50 %s   p90 %s   p99 %s   p99.9 %s   max %s ms", figure(r.P50), figure(r.P90), figure(r.P99), figure(r.P999), figure(r.Max))
	}
	if r.Mode == load.Follow {
		add("reconnects", "%s", count(r.Reconnects))
	}
	switch {
	case r.Errors == 0:
		add("errors", "none")
	case r.Mode == load.Follow:
		add("errors", `%s: %s lost, %s repeated, %s wrong, %s told "missed", %s never came back`,
			count(r.Errors), count(r.Lost), count(r.Repeated), count(r.Wrong), count(r.Missed), count(r.Dropped))
	default:
		add("errors", "%s: %s lost, %s wrong, %s connections dropped", count(r.Errors), count(r.Lost), count(r.Wrong), count(r.Dropped))
	}
	if float64(r.Unsent) > r.Rate*r.Seconds/100 {
		add("rate missed", "%s messages that were due could not be sent in time", count(r.Unsent))
	}
	if s := r.serverReport; s != nil {
		if r.Messages > 0 {
			add("server CPU", "%s µs per %s, %s%% of a core, workers: %d", figure(s.CPUPerMessage), unit, figure(s.CPUPercent), s.Workers)
		} else {
			add("server CPU", "%s%% of a core, workers: %d", figure(s.CPUPercent), s.Workers)
		}
		add("memory", "%s bytes per idle connection, %s goroutines in all", count(s.BytesPerConn), count(s.Goroutines))
		add("blocking", "%s hand-offs, at most %s handlers seen blocked at once", count(s.Handoffs), count(s.PeakBlocked))
		add("queues", "at most %s bytes seen queued", count(s.PeakQueuedBytes))
	}
	add("load CPU", "%s%% of a core", figure(r.LoadCPUPercent))
	return lines
}

func (r *report) units() (one, many string) {
	if (load.Plan{Mode: r.Mode}).Broadcasts() || r.Mode == load.Follow {
		return "delivery", "deliveries"
	}
	return "message", "messages"
}

func (r *report) describeLoad() string {
	text := fmt.Sprintf("%s, %s connections", r.Mode, count(r.Conns))
	if r.Mode != load.Idle {
		text += fmt.Sprintf(", %s bytes, %s per write", count(r.Size), count(r.Depth))
	}
	if r.Rate > 0 {
		text += fmt.Sprintf(", %s a second", figure(r.Rate))
	}
	return text
}

func (r *report) writeText(w io.Writer) error {
	var text strings.Builder
	for _, l := range r.lines() {
		fmt.Fprintf(&text, "%-13s %s\n", l.Label, l.Text)
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// quotient divides to three decimals, and gives 0 for a divisor of 0.
func quotient(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return math.Round(a/b*1000) / 1000
}

func milliseconds(d time.Duration) float64 { return quotient(float64(d), float64(time.Millisecond)) }

// count writes a whole number with commas between the thousands.
func count[N int | int64 | uint64 | float64](n N) string {
	digits := strconv.FormatFloat(float64(n), 'f', 0, 64)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// figure writes three significant digits, or all those of a larger number.
func figure(value float64) string {
	if value >= 100 {
		return count(value)
	}
	return strconv.FormatFloat(value, 'g', 3, 64)
}
