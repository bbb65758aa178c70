package router

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/pollmux/pollmux/internal/handshake"
	"github.com/pollmux/pollmux/internal/settings"
)

// WithCompression agrees to permessage-deflate with clients that offer it.
// Messages from 512 bytes up are then sent compressed.
//
// Any server window from 8 to 15 bits is accepted. No window is kept between messages, so
// an idle connection costs no more. A message that would not shrink goes out as it is.
func WithCompression() Option { return func(s *settings.Settings) { s.Compression = true } }

// WithOrigins admits browser pages from other hosts; the rest get 403. A pattern
// is a path.Match glob for host[:port], or for scheme://host[:port] if it has a
// scheme, in any case. "*" admits all, and "null" and "file://" can be listed. The
// router's own host is always admitted, as are clients that send no Origin.
//
// An argument may list several patterns, with commas or spaces between them. A
// page's URL stands for its whole origin. A pattern that could never match panics.
func WithOrigins(patterns ...string) Option {
	return func(s *settings.Settings) {
		s.Origins = nil
		for _, pattern := range patterns {
			globs, err := handshake.OriginPatterns(pattern)
			if err != nil {
				panic(fmt.Sprintf("router.WithOrigins: %q is not a valid pattern: %v", pattern, err))
			}
			s.Origins = append(s.Origins, globs...)
		}
	}
}

// SetOrigins is WithOrigins, for connections that open later.
func (r *Router) SetOrigins(origins []string) { r.change(WithOrigins(origins...)) }

// WithKeptHeaders makes a connection remember only these headers of its upgrade
// request, in any case, or none if none is named. By default Headers returns all,
// and a browser's take about as much memory as the rest of an idle connection.
// HTTP middleware and the handshake still see every header.
func WithKeptHeaders(names ...string) Option {
	return func(s *settings.Settings) {
		s.KeptHeaders = []string{}
		for _, name := range names {
			if name == "" || strings.ContainsFunc(name, func(c rune) bool { return c <= ' ' || c > '~' || strings.ContainsRune(",:;*", c) }) {
				panic(fmt.Sprintf("router.WithKeptHeaders: %q is not the name of one header", name))
			}
			if name = http.CanonicalHeaderKey(name); !slices.Contains(s.KeptHeaders, name) {
				s.KeptHeaders = append(s.KeptHeaders, name)
			}
		}
	}
}
