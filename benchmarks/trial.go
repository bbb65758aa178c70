//go:build linux

package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"net/http"
	"runtime/debug"
	"time"

	"github.com/pollmux/pollmux/benchmarks/servers"
	"github.com/pollmux/pollmux/internal/tools/load"
	"github.com/pollmux/pollmux/internal/tools/load/child"
)

// trial is one entrant's turn in one round. After its first failure its methods
// do nothing, so a measurement reads as a list of steps.
type trial struct {
	entrant
	ctx      context.Context
	duration time.Duration
	server   *child.Process
	yield    func()   // lets the round's other entrants have a turn
	cleanups []func() // close the clients
	err      error
}

// errUnknownWork is for another checkout's server that is older than the row.
var errUnknownWork = errors.New("the server does not know this row's work")

// figures is what a trial measured.
type figures map[metric]float64

func runTrial(ctx context.Context, m *machine, s settings, e entrant, measure func(*trial) figures, yield func()) (figures, error) {
	config := childConfig{Spec: e.spec, WatchLocks: e.bothCores}
	if e.spec.Server == servers.Pollmux && e.label != before && !e.spec.NetListen {
		config.Profiles = s.profiles
	}
	if e.spec.Server == centrifuge {
		e.plan.Dialect = new(centrifugeDialect)
	}
	var err error
	if e.wss {
		if config.Cert, config.Key, err = selfSigned(); err != nil {
			return nil, err
		}
	}
	server, err := m.start(e, config)
	if err != nil {
		return nil, err
	}
	t := &trial{entrant: e, ctx: ctx, duration: s.duration, server: server, yield: yield}
	if e.label == before && t.ask(askStatus).Work != e.spec.Work {
		t.err = errUnknownWork
	}
	result := measure(t)
	// The server goes first: close frames then draw resets, which leave no
	// sockets in TIME_WAIT to slow the next trial.
	server.Stop()
	for _, cleanup := range t.cleanups {
		cleanup()
	}
	return result, errors.Join(t.err, ctx.Err())
}

func (t *trial) failf(format string, args ...any) {
	if t.err == nil {
		t.err = fmt.Errorf(format, args...)
	}
}

func (t *trial) dial(conns int) *load.Fleet {
	if t.err != nil {
		return nil
	}
	target := load.Target{URL: "ws://" + t.server.Addr + "/ws", Conns: conns, Deflate: t.spec.Deflate, Events: t.spec.App == servers.Events, SocketIO: t.plan.IsSocketIO()}
	if target.SocketIO {
		target.URL = "ws://" + t.server.Addr
	}
	if t.wss {
		target.URL = "wss://" + t.server.Addr + "/ws"
		target.TLS = &tls.Config{InsecureSkipVerify: true} // our own child, on loopback
	}
	if t.browser {
		target.Header = browserHeader(t.server.Addr)
	}
	var fleet *load.Fleet
	if fleet, t.err = load.Dial(t.ctx, target); t.err == nil {
		t.cleanups = append(t.cleanups, fleet.Close)
	}
	return fleet
}

// run drives the entrant's plan for the given time; with 0, it writes once.
func (t *trial) run(fleet *load.Fleet, duration time.Duration) load.Result {
	plan := t.plan
	plan.Duration = duration
	return t.runPlan(fleet, plan)
}

func (t *trial) runPlan(fleet *load.Fleet, plan load.Plan) load.Result {
	return t.runUntil(t.ctx, fleet, plan)
}

func (t *trial) runUntil(ctx context.Context, fleet *load.Fleet, plan load.Plan) (result load.Result) {
	if t.err == nil {
		defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection here would show as the server's latency
		result, t.err = fleet.Run(ctx, plan)
		t.err = errors.Join(t.err, result.Err())
	}
	return result
}

func (t *trial) ask(question string) (s status) {
	if t.err == nil {
		t.err = t.server.Ask(question, &s)
	}
	if s.Fallback > 0 {
		t.failf("%d connections are on the goroutine fallback", s.Fallback)
	}
	return s
}

func (t *trial) cpu() (used time.Duration) {
	if t.err == nil {
		used, t.err = child.ProcessCPU(t.server.Pid())
	}
	return used
}

// awaitQuiet waits until the server has all but stopped using its core.
func (t *trial) awaitQuiet() {
	for range 100 {
		before := t.cpu()
		time.Sleep(50 * time.Millisecond)
		if t.cpu()-before < 2*time.Millisecond {
			return
		}
	}
	t.failf("the server stays busy with nothing to do")
}

// settle has the server collect its garbage, and returns its status after that.
func (t *trial) settle() status {
	s := t.ask(askSettle)
	s.Resident = t.resident()
	return s
}

func (t *trial) resident() (bytes int64) {
	if t.err == nil {
		bytes, t.err = child.Resident(t.server.Pid())
	}
	return bytes
}

// browserHeader is what Chromium adds to a handshake, with a site's cookies.
func browserHeader(host string) http.Header {
	return http.Header{
		"Pragma":                   {"no-cache"},
		"Cache-Control":            {"no-cache"},
		"User-Agent":               {"Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36"},
		"Origin":                   {"http://" + host},
		"Accept-Encoding":          {"gzip, deflate, br, zstd"},
		"Accept-Language":          {"en-US,en;q=0.9"},
		"Cookie":                   {"session=" + rand.Text() + rand.Text() + "; csrf=" + rand.Text() + "; theme=dark"},
		"Sec-Websocket-Extensions": {"permessage-deflate; client_max_window_bits"},
	}
}

func selfSigned() (certPEM, keyPEM string, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return "", "", err
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{"localhost"}, NotBefore: time.Now(), NotAfter: time.Now().Add(time.Hour)}
	cert, certErr := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return encode("CERTIFICATE", cert), encode("PRIVATE KEY", private), errors.Join(certErr, keyErr)
}
