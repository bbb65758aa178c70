// Package ratelog keeps clients from flooding a log.
package ratelog

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	linesPerWindow = 10
	window         = 10 * time.Second
)

// Logger writes at most ten lines with the same message in ten seconds. The next
// line says how many were left out. It is safe for concurrent use.
type Logger struct {
	// Target receives the lines. Nil means slog.Default.
	Target *slog.Logger

	mu      sync.Mutex
	budgets map[string]*budget
}

type budget struct {
	start         time.Time
	used, skipped int
}

// Log writes a line. message must be a constant; clients' text belongs in attrs.
func (l *Logger) Log(level slog.Level, message string, attrs ...slog.Attr) {
	defer func() { _ = recover() }() // Target is the user's code, and there is nowhere else to tell
	target := l.Target
	if target == nil {
		target = slog.Default()
	}
	if !target.Enabled(context.Background(), level) {
		return
	}
	skipped, allowed := l.spend(message)
	if !allowed {
		return
	}
	if skipped > 0 {
		attrs = append(attrs, slog.Int("skipped", skipped))
	}
	target.LogAttrs(context.Background(), level, message, attrs...)
}

func (l *Logger) spend(message string) (skipped int, allowed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.budgets == nil {
		l.budgets = map[string]*budget{}
	}
	b := l.budgets[message]
	if b == nil {
		b = new(budget)
		l.budgets[message] = b
	}
	if now := time.Now(); now.Sub(b.start) >= window {
		b.start, b.used = now, 0
	}
	if b.used == linesPerWindow {
		b.skipped++
		return 0, false
	}
	b.used++
	skipped, b.skipped = b.skipped, 0
	return skipped, true
}
