package servers

import (
	"context"
	"net"
	"sync"
	"testing"
	"time"
)

// Proxy is the network between clients and a server. It starts as a perfect one.
// Any goroutine may change it, also for the connections that are open.
type Proxy struct {
	listener net.Listener
	running  sync.WaitGroup

	mu        sync.Mutex
	target    string
	open      context.Context // ends at each Cut
	cut       context.CancelFunc
	roundTrip time.Duration
	rate      int
	up, down  direction
}

// direction is shared by all connections. The proxy's lock guards it.
type direction struct {
	busyUntil time.Time
	held      chan struct{} // closed at the release; nil while bytes flow
	bytes     int
}

// chunk is some bytes on their way.
type chunk struct {
	data []byte
	due  time.Time
}

// StartProxy listens on loopback, and forwards to a server that the test started.
func StartProxy(t testing.TB, target string) *Proxy {
	listener, err := net.Listen("tcp", loopback(0))
	must(t, err)
	p := &Proxy{listener: listener, target: target}
	p.open, p.cut = context.WithCancel(context.Background())
	accepting := make(chan struct{})
	go func() {
		defer close(accepting)
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			p.mu.Lock()
			open, target := p.open, p.target
			p.mu.Unlock()
			p.running.Go(func() { p.serve(open, client, target) })
		}
	}()
	t.Cleanup(func() {
		listener.Close()
		<-accepting
		p.Cut()
		p.running.Wait()
	})
	return p
}

// Addr is where clients connect.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

func (p *Proxy) locked(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
}

// SetRoundTrip delays each direction by half of d.
func (p *Proxy) SetRoundTrip(d time.Duration) { p.locked(func() { p.roundTrip = d }) }

// SetRate bounds each direction, for all connections together. Zero is no bound.
func (p *Proxy) SetRate(bytesPerSecond int) { p.locked(func() { p.rate = bytesPerSecond }) }

// Redirect sends new connections elsewhere, and leaves the open ones as they are,
// as a name does that has moved to a new master.
func (p *Proxy) Redirect(target string) { p.locked(func() { p.target = target }) }

// Cut closes the open connections, and loses what is on its way.
func (p *Proxy) Cut() {
	p.locked(func() {
		p.cut()
		p.open, p.cut = context.WithCancel(context.Background())
	})
}

// HoldRequests keeps back all that clients send, until release.
func (p *Proxy) HoldRequests() (release func()) { return p.hold(&p.up) }

// HoldAnswers keeps back all that the server sends, until release.
func (p *Proxy) HoldAnswers() (release func()) { return p.hold(&p.down) }

func (p *Proxy) hold(d *direction) (release func()) {
	held := make(chan struct{})
	p.locked(func() { d.held = held })
	return sync.OnceFunc(func() {
		p.locked(func() { d.held = nil })
		close(held)
	})
}

// Received returns how many bytes the server has sent.
func (p *Proxy) Received() (bytes int) {
	p.locked(func() { bytes = p.down.bytes })
	return bytes
}

// Sent returns how many bytes the clients have sent.
func (p *Proxy) Sent() (bytes int) {
	p.locked(func() { bytes = p.up.bytes })
	return bytes
}

func (p *Proxy) serve(open context.Context, client net.Conn, target string) {
	server, err := net.Dial("tcp", target)
	if err != nil {
		client.Close()
		return
	}
	open, end := context.WithCancel(open)
	p.running.Go(func() { p.carry(open, server, client, &p.up); end() })
	p.running.Go(func() { p.carry(open, client, server, &p.down); end() })
	<-open.Done()
	client.Close()
	server.Close()
}

// carry returns when all that came before the end of from has been written.
func (p *Proxy) carry(open context.Context, to, from net.Conn, d *direction) {
	chunks := make(chan chunk, 1024)
	p.running.Go(func() {
		defer close(chunks)
		buffer := make([]byte, 32<<10)
		for n, err := from.Read(buffer); err == nil; n, err = from.Read(buffer) {
			sent, due := p.schedule(d, n)
			select {
			case chunks <- chunk{append([]byte(nil), buffer[:n]...), due}:
			case <-open.Done():
			}
			sleepUntil(open, sent)
		}
	})
	for c := range chunks {
		sleepUntil(open, c.due)
		var held chan struct{}
		if p.locked(func() { held = d.held }); held != nil {
			select {
			case <-held:
			case <-open.Done():
			}
		}
		if open.Err() != nil {
			return
		}
		if _, err := to.Write(c.data); err != nil {
			return
		}
	}
}

// schedule returns when some more bytes will have left, and when they arrive.
func (p *Proxy) schedule(d *direction, bytes int) (sent, due time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	d.bytes += bytes
	if now := time.Now(); p.rate == 0 || d.busyUntil.Before(now) {
		d.busyUntil = now
	}
	if p.rate > 0 {
		d.busyUntil = d.busyUntil.Add(time.Duration(bytes) * time.Second / time.Duration(p.rate))
	}
	return d.busyUntil, d.busyUntil.Add(p.roundTrip / 2)
}

func sleepUntil(ctx context.Context, when time.Time) {
	if left := time.Until(when); left > 0 {
		select {
		case <-time.After(left):
		case <-ctx.Done():
		}
	}
}
