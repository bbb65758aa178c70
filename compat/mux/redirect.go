package mux

import (
	"net/http"
	"net/url"
	"path"
	"strings"
)

// redirectUnclean answers a request whose path is not in its clean form.
func (s *search) redirectUnclean(w http.ResponseWriter, encoded bool) bool {
	if isClean(s.path(encoded)) {
		return false
	}
	w.Header().Set("Location", location(*s.req.URL, cleanEscaped(s.path(true), encoded)))
	w.WriteHeader(s.redirectStatus())
	return true
}

// redirectSlash makes the match a redirect, if the path and the route's template
// differ only in their trailing slash.
func (s *search) redirectSlash(route *Route) {
	t, matched := route.path, s.path(route.encodedPath)
	hasSlash := strings.HasSuffix(matched, "/")
	if hasSlash == strings.HasSuffix(t.text, "/") || !t.matches(matched) {
		return
	}
	target := s.path(true)
	switch {
	case !hasSlash:
		target += "/"
	case strings.HasSuffix(target, "/"):
		target = target[:len(target)-1]
	default:
		target = target[:len(target)-len("%2F")]
	}
	s.match.Handler, s.miss = http.RedirectHandler(location(*s.req.URL, target), s.redirectStatus()), noMiss
}

func (s *search) redirectStatus() int {
	if s.redirectKeepsMethod {
		return http.StatusPermanentRedirect
	}
	return http.StatusMovedPermanently
}

// location returns u with another path, in a form that no client can take for
// another site's address.
func location(u url.URL, escapedPath string) string {
	u.Opaque = ""
	if u.Host == "" {
		u.Scheme, u.User = "", nil
		if strings.HasPrefix(escapedPath, "//") {
			escapedPath = "/" + strings.TrimLeft(escapedPath, "/")
		}
	}
	u.RawPath = ""
	if strings.Contains(escapedPath, "%") {
		u.RawPath = escapedPath
	}
	u.Path, _ = url.PathUnescape(escapedPath) // whole escapes from EscapedPath always decode
	return u.String()
}

// isClean reports whether p is rooted and has no "." or ".." segments, and no
// empty one but the last.
func isClean(p string) bool {
	if p == "" || p[0] != '/' {
		return false
	}
	if !mayNeedCleaning(p) {
		return true
	}
	cleaned := path.Clean(p)
	return p == cleaned || cleaned != "/" && p[:len(p)-1] == cleaned && p[len(p)-1] == '/'
}

// mayNeedCleaning reports whether p has a dot or a slash after a slash. Every
// request pays for it, so it tests eight places at a time.
func mayNeedCleaning(p string) bool {
	const each = 0x0101010101010101
	if len(p) < 9 {
		return strings.Contains(p, "//") || strings.Contains(p, "/.")
	}
	for i := 0; ; i = min(i+8, len(p)-9) {
		nine := p[i : i+9]
		first, second := eightBytes(nine), eightBytes(nine[1:])
		// '.'|1 is '/', so a byte of pairs is zero just where such a pair starts.
		pairs := (first ^ each*'/') | ((second | each) ^ each*'/')
		if (pairs-each)&^pairs&(each*0x80) != 0 {
			return true
		}
		if i == len(p)-9 {
			return false
		}
	}
}

// eightBytes compiles to one load.
func eightBytes(s string) uint64 {
	_ = s[7]
	return uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24 |
		uint64(s[4])<<32 | uint64(s[5])<<40 | uint64(s[6])<<48 | uint64(s[7])<<56
}

// cleanEscaped cleans an escaped path, and keeps the spelling of what remains.
// Unless literally is set, %2F counts as a slash and %2E as a dot.
func cleanEscaped(p string, literally bool) string {
	if separatorLen(p, literally) == 0 {
		p = "/" + p
	}
	var kept []string // each with the separator before it
	for p != "" {
		start := separatorLen(p, literally)
		end := start
		for end < len(p) && separatorLen(p[end:], literally) == 0 {
			end++
		}
		name := p[start:end]
		if !literally {
			name, _ = url.PathUnescape(name)
		}
		switch {
		case name == "..":
			kept = kept[:max(len(kept)-1, 0)]
		case name != "." && (name != "" || end == len(p)):
			kept = append(kept, p[:end])
		}
		p = p[end:]
	}
	cleaned := strings.Join(kept, "")
	return "/" + cleaned[separatorLen(cleaned, literally):]
}

// separatorLen returns the length of the slash at the start of p, or 0.
func separatorLen(p string, literally bool) int {
	switch {
	case strings.HasPrefix(p, "/"):
		return 1
	case !literally && (strings.HasPrefix(p, "%2F") || strings.HasPrefix(p, "%2f")):
		return len("%2F")
	default:
		return 0
	}
}
