package handshake

import (
	"errors"
	"net/http"
	"net/netip"
	"path"
	"regexp"
	"strconv"
	"strings"
)

var defaultPorts = map[string]string{"http": ":80", "ws": ":80", "https": ":443", "wss": ":443"}

// splitOrigin returns no scheme for an origin such as "null".
func splitOrigin(origin string) (scheme, host string) {
	scheme, host, found := strings.Cut(origin, "://")
	if !found {
		scheme, host = "", origin
	}
	if end := strings.IndexAny(host, "/#"); end >= 0 {
		host = host[:end]
	}
	return scheme, host
}

// OriginAllowed reports whether the request has no Origin, or one with its own
// host, or one that matches a pattern from OriginPatterns. The default port of the
// origin's scheme is the same as none.
func OriginAllowed(r *http.Request, patterns []string) bool {
	origins := r.Header["Origin"]
	if len(origins) == 0 || origins[0] == "" {
		return true
	}
	origin, _, _ := strings.Cut(strings.ToLower(origins[0]), "?")
	scheme, host := splitOrigin(origin)
	host = host[strings.LastIndexByte(host, '@')+1:]
	port := defaultPorts[scheme]
	short := strings.TrimSuffix(host, port)
	if scheme != "" && short != "" && strings.EqualFold(short, strings.TrimSuffix(r.Host, port)) {
		return true
	}
	onDefaultPort := strings.LastIndexByte(short, ':') <= strings.LastIndexByte(short, ']')
	for _, pattern := range patterns {
		if schemePart, hostPart, found := strings.Cut(pattern, "://"); found {
			if pattern = hostPart; scheme == "" || !matches(schemePart, scheme) {
				continue
			}
		}
		if matches(pattern, host) || matches(pattern, short) ||
			onDefaultPort && strings.HasSuffix(pattern, port) && matches(pattern, short+port) {
			return true
		}
	}
	return false
}

func matches(glob, text string) bool {
	matched, _ := path.Match(glob, text) // OriginPatterns has checked the glob
	return matched
}

var (
	listItem    = regexp.MustCompile(`(?:\[[^\]\s]*\]|[^,\s])+`)
	ipv6Literal = regexp.MustCompile(`^\\?\[([^\]\\]*:[^\]\\]*:[^\]\\]*)\\?\]`)
	globClass   = regexp.MustCompile(`\[[^\]]+\]`)
	schemeGlob  = regexp.MustCompile(`^[a-z*?][a-z0-9+.*?-]*$`)
	hostGlob    = regexp.MustCompile(`^(?:[\w~*?-]+\\?\.?)+(?::([0-9*?]+))?$`)
)

// OriginPatterns returns the globs for a list of origins, hosts or pages' URLs. It
// fails for one that no browser's Origin could match.
func OriginPatterns(list string) (globs []string, err error) {
	for _, item := range listItem.FindAllString(strings.ToLower(list), -1) {
		glob, err := originPattern(item)
		if err != nil {
			return nil, err
		}
		globs = append(globs, glob)
	}
	if globs == nil {
		return nil, errors.New("it is empty")
	}
	return globs, nil
}

func originPattern(item string) (string, error) {
	scheme, host := splitOrigin(item)
	// In outline, an IPv6 address or a class of characters is one wildcard.
	outline := globClass.ReplaceAllString(ipv6Literal.ReplaceAllString(host, "?"), "?")
	glob := ipv6Literal.ReplaceAllString(host, `\[$1\]`)
	if strings.Contains(item, "://") {
		if !schemeGlob.MatchString(globClass.ReplaceAllString(scheme, "?")) {
			return "", errors.New("its scheme is malformed")
		}
		if glob = scheme + "://" + glob; host == "" && defaultPorts[scheme] == "" {
			return glob, nil // such as file://
		}
	}
	if _, err := netip.ParsePrefix(strings.TrimPrefix(item, scheme+"://")); err == nil {
		return "", errors.New("a range of addresses must be written with *")
	}
	parts := hostGlob.FindStringSubmatch(outline)
	if parts == nil {
		return "", errors.New("it needs the form [scheme://]host[:port], with a host in ASCII (xn--)")
	}
	if port, err := strconv.Atoi(parts[1]); err == nil && (port > 65535 || parts[1][0] == '0') {
		return "", errors.New("there is no such port")
	}
	_, err := path.Match(glob, "")
	return glob, err
}
