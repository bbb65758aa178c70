package handshake

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"
)

// routeVarsKey asks a request's context for the innermost routeMatch. compat/mux
// knows it by its method, so that neither package imports the other.
type routeVarsKey struct{}

func (routeVarsKey) AsksForRouteVars() {}

type routeMatch interface {
	RouteVars() (vars map[string]string, outer context.Context)
}

// appendPathValues packs pairs of name and value: those that r.Pattern names, and
// all variables of compat/mux, also from hosts, queries and outer routers.
func appendPathValues(dst []byte, r *http.Request) []byte {
	names, matched := make([]string, 0, 8), make([]map[string]string, 0, 4)
	for ctx := r.Context(); ; {
		match, ok := ctx.Value(routeVarsKey{}).(routeMatch)
		if !ok {
			break
		}
		var vars map[string]string
		vars, ctx = match.RouteVars()
		matched = append(matched, vars)
		for name := range vars {
			names = append(names, name)
		}
	}
	for _, rest, found := strings.Cut(r.Pattern, "{"); found; _, rest, found = strings.Cut(rest, "{") {
		names = append(names, strings.TrimSuffix(rest[:max(strings.IndexAny(rest, ":}"), 0)], "..."))
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if value := pathValue(r, matched, name); name != "" && value != "" {
			dst = appendString(appendString(dst, name), value)
		}
	}
	return dst
}

// pathValue returns the innermost variable, unless the request has a value that no
// match gave it, and so is the work of middleware or of another router.
func pathValue(r *http.Request, matched []map[string]string, name string) string {
	own, innermost := r.PathValue(name), ""
	for _, vars := range matched {
		if innermost = cmp.Or(innermost, vars[name]); vars[name] == own {
			own = ""
		}
	}
	return cmp.Or(own, innermost)
}
