package router

import (
	"fmt"
	"path"
	"strings"

	"github.com/pollmux/pollmux/internal/settings"
)

// WithCompression agrees to permessage-deflate with clients that offer it.
// Messages from 512 bytes up are then sent compressed.
func WithCompression() Option { return func(s *settings.Settings) { s.Compression = true } }

// WithOrigins admits browser pages from other hosts; the rest get 403. A pattern
// is a path.Match glob for host[:port], or for scheme://host[:port] if it has a
// scheme, in any case. "*" admits all. The router's own host is always admitted,
// as are clients that send no Origin.
func WithOrigins(patterns ...string) Option {
	return func(s *settings.Settings) {
		s.Origins = nil
		for _, pattern := range patterns {
			glob := strings.TrimSuffix(strings.ToLower(pattern), "/")
			if _, err := path.Match(glob, ""); err != nil || glob == "" {
				panic(fmt.Sprintf("router.WithOrigins: %q is not a valid pattern", pattern))
			}
			s.Origins = append(s.Origins, glob)
		}
	}
}

// SetOrigins is WithOrigins, for connections that open later.
func (r *Router) SetOrigins(origins []string) { r.change(WithOrigins(origins...)) }
