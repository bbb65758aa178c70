package routing

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/compat/mux"
)

// flatTable has n routes with one variable each, and no middleware.
func flatTable(n int) []group {
	var g group
	for i := range n {
		g.routes = append(g.routes, route{http.MethodGet, fmt.Sprintf("/api/resource%d/{id}", i)})
	}
	return []group{g}
}

// restTable has 20 subrouters with 10 routes each.
func restTable() (groups []group) {
	for name := range strings.FieldsSeq(`users teams orgs projects repos issues pulls releases builds deployments
		invoices payments customers products orders shipments webhooks tokens events files`) {
		groups = append(groups, group{"/api/v1/" + name, []route{
			{http.MethodGet, ""},
			{http.MethodPost, ""},
			{http.MethodGet, "/{id}"},
			{http.MethodPut, "/{id}"},
			{http.MethodDelete, "/{id}"},
			{http.MethodGet, "/{id}/history"},
			{http.MethodGet, "/{id}/comments"},
			{http.MethodPost, "/{id}/comments"},
			{http.MethodGet, "/{id}/comments/{comment}"},
			{http.MethodDelete, "/{id}/comments/{comment}"},
		}})
	}
	return groups
}

type workload struct {
	name   string
	table  []group
	status int // that every request should get
}

var workloads = []workload{
	{"10", flatTable(10), http.StatusOK},
	{"200", flatTable(200), http.StatusOK},
	{"2000", flatTable(2000), http.StatusOK},
	{"rest", restTable(), http.StatusOK},
	{"404", flatTable(200), http.StatusNotFound},
	{"405", flatTable(200), http.StatusMethodNotAllowed},
	{"rest-404", restTable(), http.StatusNotFound},
	{"rest-405", restTable(), http.StatusMethodNotAllowed},
}

type request struct {
	*http.Request
	route route
}

// requests returns equally many for every table, so that they take equal room in the cache.
func (l workload) requests() (all []request) {
	fill := strings.NewReplacer("{id}", "12345", "{comment}", "678")
	for len(all) < 2000 {
		for _, g := range l.table {
			for _, r := range g.routes {
				r.path = g.prefix + r.path
				req := &http.Request{Method: r.method, URL: &url.URL{Path: fill.Replace(r.path)}, Host: "example.com"}
				if r.method == http.MethodPost || r.method == http.MethodPut {
					req.ContentLength = 100
				}
				switch l.status {
				case http.StatusNotFound:
					req.URL.Path += "/no/such/page"
				case http.StatusMethodNotAllowed:
					req.Method = http.MethodPatch
				}
				all = append(all, request{req, r})
			}
		}
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	return all
}

// driver sends a workload's requests to one router, round and round.
type driver struct {
	handler  http.Handler
	requests []request
	writer   writer
	sent     int
}

func newDriver(load workload, build func([]group) http.Handler) *driver {
	d := &driver{handler: build(load.table), requests: load.requests(), writer: writer{header: http.Header{}}}
	d.send() // builds any lazy index
	return d
}

func (d *driver) send() {
	req := d.requests[d.sent%len(d.requests)]
	d.sent++
	req.Pattern = ""
	clear(d.writer.header)
	d.handler.ServeHTTP(&d.writer, req.Request)
}

// BenchmarkAlone runs one router at a time, for allocations and profiles.
func BenchmarkAlone(b *testing.B) {
	for _, load := range workloads {
		for _, router := range routers {
			b.Run(load.name+"/"+router.name, func(b *testing.B) {
				d := newDriver(load, router.build)
				b.ReportAllocs()
				for b.Loop() {
					d.send()
				}
			})
		}
	}
}

// BenchmarkSideBySide gives every router and workload short turns in a shuffled
// order, so that a noisy machine slows them all alike. It logs the mean time per
// request, garbage collection included, and reports the ratios that we aim at.
func BenchmarkSideBySide(b *testing.B) {
	const turn = 20 * time.Millisecond // long enough to refill the caches that the others emptied
	type entrant struct {
		*driver
		spent time.Duration
	}
	var order []*entrant
	entrants := map[[2]string]*entrant{}
	for _, load := range workloads {
		for _, router := range routers {
			e := &entrant{driver: newDriver(load, router.build)}
			entrants[[2]string{load.name, router.name}], order = e, append(order, e)
		}
	}
	for b.Loop() {
		rand.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
		for _, e := range order {
			start := time.Now()
			for time.Since(start) < turn {
				for range 50 {
					e.send()
				}
			}
			e.spent += time.Since(start)
		}
	}

	cost := func(load, router string) float64 {
		e := entrants[[2]string{load, router}]
		return float64(e.spent.Nanoseconds()) / float64(e.sent-1)
	}
	worstAgainstChi := 0.0
	for _, load := range workloads {
		row := fmt.Sprintf("%-9s", load.name)
		for _, router := range routers {
			row += fmt.Sprintf("  %s %6.0f ns", router.name, cost(load.name, router.name))
		}
		ours := cost(load.name, "pollmux")
		b.Logf("%s  gorilla/pollmux %5.1f  pollmux/chi %.2f", row, cost(load.name, "gorilla")/ours, ours/cost(load.name, "chi"))
		worstAgainstChi = max(worstAgainstChi, ours/cost(load.name, "chi"))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(cost("200", "gorilla")/cost("200", "pollmux"), "gorilla/pollmux@200") // target: at least 10
	b.ReportMetric(cost("2000", "pollmux")/cost("10", "pollmux"), "2000/10")             // target: at most 1.5
	b.ReportMetric(worstAgainstChi, "pollmux/chi@worst")                                 // target: at most 1
}

// TestRoutersDoTheSameWork keeps the benchmark honest.
func TestRoutersDoTheSameWork(t *testing.T) {
	for _, load := range workloads {
		for _, router := range routers {
			handler := router.build(load.table)
			for _, req := range load.requests()[:50] {
				got := writer{header: http.Header{}}
				handler.ServeHTTP(&got, req.Request)
				if router.name == "gorilla" && load.name == "rest-405" && got.status == http.StatusNotFound {
					continue // the fault that compat/mux corrects
				}
				ok := got.status == load.status
				if load.status == http.StatusOK {
					ok = ok && got.route == req.route &&
						(got.id == "12345") == strings.Contains(req.route.path, "{id}") &&
						(got.layers == 2) == grouped(load.table)
				}
				if !ok {
					t.Fatalf("%s/%s: %s %s gave %+v", load.name, router.name, req.Method, req.URL, got)
				}
			}
		}
	}
}

// BenchmarkLongPath shows that time is linear in the length of a path: MB/s stays level.
func BenchmarkLongPath(b *testing.B) {
	for name, template := range map[string]string{"plain": "/{a}/{b}", "ambiguous": "/{a:.*}/{b:.*}/{c:.*}/end"} {
		for _, segments := range []int{1000, 10_000, 100_000} {
			b.Run(fmt.Sprintf("%s/%d", name, segments), func(b *testing.B) {
				r := mux.NewRouter()
				r.Handle(template, http.NotFoundHandler())
				req := &http.Request{Method: http.MethodGet, URL: &url.URL{Path: strings.Repeat("/abcdef", segments)}}
				w := &writer{header: http.Header{}}
				b.SetBytes(int64(len(req.URL.Path)))
				for b.Loop() {
					r.ServeHTTP(w, req)
				}
			})
		}
	}
}
