package main

import (
	"fmt"
	"os"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pollmux/pollmux/internal/tools/load"
)

// progress keeps one line up to date on a terminal, and is silent elsewhere.
// Calls must not overlap.
type progress struct {
	terminal *os.File // nil if there is none
	width    int      // of the line now shown
	shown    time.Time
}

func newProgress(out *os.File) *progress {
	if info, err := out.Stat(); err != nil || info.Mode()&os.ModeCharDevice == 0 {
		return &progress{}
	}
	return &progress{terminal: out}
}

func (p *progress) connecting(open, total int) {
	if open == total || time.Since(p.shown) > 100*time.Millisecond {
		p.show(fmt.Sprintf("connecting: %s of %s", count(open), count(total)))
	}
}

func (p *progress) running(s load.Sample, duration time.Duration) {
	p.show(fmt.Sprintf("%v of %v: %s messages/s, p99 %s ms, %s errors",
		s.At.Truncate(time.Second), duration, count(s.PerSecond), figure(milliseconds(s.P99)), count(s.Errors)))
}

func (p *progress) clear() { p.show("") }

func (p *progress) show(line string) {
	if p.terminal == nil {
		return
	}
	fmt.Fprintf(p.terminal, "\r%s\r%s", strings.Repeat(" ", p.width), line)
	p.width, p.shown = utf8.RuneCountInString(line), time.Now()
}
