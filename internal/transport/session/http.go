package session

import (
	"context"
	"net/http"
	"sync"
	"time"
)

// Holder holds requests. Its zero value is ready, and it is safe for concurrent use.
type Holder struct {
	mu      sync.Mutex
	servers map[*http.Server]context.Context // each ends at its server's Shutdown
}

// Hold prepares for a request that may take as long as d to answer, whatever the http.Server's
// WriteTimeout. The context ends with the request, and when that server begins its Shutdown,
// which would otherwise wait for the request.
func (t *Holder) Hold(w http.ResponseWriter, r *http.Request, d time.Duration) (context.Context, context.CancelFunc) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(d)) // not every writer can
	ctx, cancel := context.WithCancel(r.Context())
	srv, ok := ctx.Value(http.ServerContextKey).(*http.Server)
	if !ok {
		return ctx, cancel
	}
	stop := context.AfterFunc(t.untilShutdown(srv), cancel)
	return ctx, func() { stop(); cancel() }
}

func (t *Holder) untilShutdown(srv *http.Server) context.Context {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.servers[srv] == nil {
		ctx, cancel := context.WithCancel(context.Background())
		srv.RegisterOnShutdown(cancel)
		if t.servers == nil {
			t.servers = map[*http.Server]context.Context{}
		}
		t.servers[srv] = ctx
	}
	return t.servers[srv]
}

// AllowOrigin lets the page that sent r read the response, and send its cookies, as it could
// with a WebSocket. The caller has checked the origin. It answers a preflight, and reports that.
func AllowOrigin(w http.ResponseWriter, r *http.Request) (answered bool) {
	h := w.Header()
	h.Add("Vary", "Origin")
	if origin := r.Header.Get("Origin"); origin != "" {
		h.Set("Access-Control-Allow-Origin", origin)
		h.Set("Access-Control-Allow-Credentials", "true")
	}
	if r.Method != http.MethodOptions {
		return false
	}
	h.Set("Access-Control-Allow-Methods", "GET, POST")
	h["Access-Control-Allow-Headers"] = r.Header["Access-Control-Request-Headers"]
	h.Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
	return true
}
