package mux

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
)

type matcherKind uint8

const (
	matchPath matcherKind = iota
	matchMethod
	matchHost
	matchQuery
	matchScheme
	matchHeaders
	matchFunc
	matchSubrouter
)

// matcher is one condition of a route, and is immutable. It is a tagged struct
// because an interface call would move each search to the heap.
type matcher struct {
	kind     matcherKind
	template *template // path, host, query
	values   []string  // method, scheme
	headers  *[]headerRule
	custom   *MatcherFunc // the pointer identifies it in the routes that inherit it
	sub      *Router
}

// hasEffects reports whether running m can change the request or the RouteMatch.
func (m matcher) hasEffects() bool { return m.kind == matchFunc || m.kind == matchSubrouter }

func (m matcher) isSubrouter() bool { return m.kind == matchSubrouter }

// passes runs one matcher.
func (s *search) passes(m *matcher) bool {
	switch m.kind {
	case matchPath:
		return m.template.matches(s.path(m.template.encoded))
	case matchMethod:
		return slices.Contains(m.values, s.method)
	case matchHost:
		return m.template.matches(hostOf(s.req, m.template.ignorePort))
	case matchQuery:
		return m.template.matches(queryPair(s.req.URL.RawQuery, m.template.queryKey))
	case matchScheme:
		return slices.Contains(m.values, schemeOf(s.req))
	case matchHeaders:
		return headersPass(*m.headers, s.req.Header)
	case matchFunc:
		return s.ask(m.custom)
	default:
		return s.router(m.sub, false)
	}
}

func hostOf(req *http.Request, dropPort bool) string {
	host := req.Host
	if req.URL.IsAbs() {
		host = req.URL.Host
	}
	if dropPort {
		host, _, _ = strings.Cut(host, ":")
	}
	return host
}

func schemeOf(req *http.Request) string {
	switch {
	case req.URL.Scheme != "":
		return req.URL.Scheme
	case req.TLS != nil:
		return "https"
	default:
		return "http"
	}
}

// queryPair returns "key=value" for the first decodable value of key, or "".
// Unlike url.ParseQuery, it takes semicolons as separators too.
func queryPair(query, key string) string {
	for pair := range strings.FieldsFuncSeq(query, func(c rune) bool { return c == '&' || c == ';' }) {
		rawKey, rawValue, hasValue := strings.Cut(pair, "=")
		if name, err := url.QueryUnescape(rawKey); err != nil || name != key {
			continue
		}
		value, err := url.QueryUnescape(rawValue)
		if err != nil {
			continue
		}
		if hasValue && rawKey == key && rawValue == value {
			return pair
		}
		return key + "=" + value
	}
	return ""
}

// headerTest judges the lines of a header that is present.
type headerTest func(lines []string) bool

type headerRule struct {
	name string // canonical
	test headerTest
}

// newHeaderRules keeps the last value of a name that is spelled the same twice.
func newHeaderRules(pairs []string, newTest func(value string) (headerTest, error)) ([]headerRule, error) {
	if err := checkPairs(pairs); err != nil {
		return nil, err
	}
	tests := map[string]headerTest{}
	for pair := range slices.Chunk(pairs, 2) {
		test, err := newTest(pair[1])
		if err != nil {
			return nil, err
		}
		tests[pair[0]] = test
	}
	var headers []headerRule
	for name, test := range tests {
		headers = append(headers, headerRule{http.CanonicalHeaderKey(name), test})
	}
	return headers, nil
}

func headersPass(headers []headerRule, header http.Header) bool {
	for _, rule := range headers {
		if lines := header[rule.name]; lines == nil || !rule.test(lines) {
			return false
		}
	}
	return true
}
