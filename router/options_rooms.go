package router

import (
	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/internal/settings"
)

// WithBroker carries rooms across processes. By default they stay in this router.
func WithBroker(b broker.Broker) Option {
	return func(s *settings.Settings) {
		if b == nil {
			panic("router.WithBroker: the broker is nil")
		}
		s.Broker = b
	}
}
