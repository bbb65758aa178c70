package wstest

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"
)

// The sample nonce of RFC 6455 section 1.3, and its answer.
const (
	Key    = "dGhlIHNhbXBsZSBub25jZQ=="
	Accept = "s3pPLMBiTxaQ9kYGzzhZRbK+xOo="
)

// OfferDeflate is the header line with which browsers offer compression.
const OfferDeflate = "Sec-WebSocket-Extensions: permessage-deflate; client_max_window_bits"

// Request returns a valid upgrade request with extra header lines.
func Request(path string, lines ...string) string {
	return strings.Join(append([]string{
		"GET " + path + " HTTP/1.1", "Host: localhost", "Upgrade: websocket", "Connection: Upgrade",
		"Sec-WebSocket-Key: " + Key, "Sec-WebSocket-Version: 13",
	}, lines...), "\r\n") + "\r\n\r\n"
}

// Client is a connection that sends what it is told to and nothing else. Methods
// that return no error fail the test, and belong to the test's goroutine. One
// goroutine may read while another writes.
type Client struct {
	Conn   net.Conn // with TLS, if any
	Socket net.Conn // without
	// Patience bounds each Read and Write.
	Patience time.Duration

	t      testing.TB
	reader *bufio.Reader
	tap    *tap
}

// tap lies under TLS, and can divert its records.
type tap struct {
	net.Conn
	diverted *[]byte
}

func (p *tap) Write(data []byte) (int, error) {
	if p.diverted == nil {
		return p.Conn.Write(data)
	}
	*p.diverted = append(*p.diverted, data...)
	return len(data), nil
}

// Connect connects without an HTTP request, for as long as the test lasts.
func (s *Server) Connect(t testing.TB) *Client {
	t.Helper()
	socket, err := net.DialTimeout(s.Network, s.Addr, Patience)
	if err != nil {
		t.Fatal(err)
	}
	_ = socket.SetReadDeadline(time.Now().Add(Patience)) // for the TLS handshake
	c := &Client{Conn: socket, Socket: socket, Patience: Patience, t: t}
	if s.TLS != 0 {
		c.tap = &tap{Conn: socket}
		c.Conn = tls.Client(c.tap, s.ClientTLS())
	}
	c.reader = bufio.NewReaderSize(c.Conn, 512)
	t.Cleanup(c.Drop)
	return c
}

// Ask sends request on a new connection, and reads the head of the response.
func (s *Server) Ask(t testing.TB, request string) (*Client, *http.Response) {
	t.Helper()
	c := s.Connect(t)
	c.SendBytes([]byte(request))
	response, err := c.ReadResponse()
	c.check(err)
	return c, response
}

// Dial opens a WebSocket at the root path, with extra header lines.
func (s *Server) Dial(t testing.TB, lines ...string) *Client {
	t.Helper()
	return s.DialPath(t, "/", lines...)
}

// DialPath is Dial at another path.
func (s *Server) DialPath(t testing.TB, path string, lines ...string) *Client {
	t.Helper()
	c := s.Connect(t)
	c.check(c.Upgrade(Request(path, lines...)))
	return c
}

// DialMany opens count WebSockets.
func (s *Server) DialMany(t testing.TB, count int, lines ...string) []*Client {
	t.Helper()
	clients := make([]*Client, count)
	for i := range clients {
		clients[i] = s.Dial(t, lines...)
	}
	return clients
}

// Upgrade sends request and checks that it is accepted.
func (c *Client) Upgrade(request string) error {
	if err := c.Write([]byte(request)); err != nil {
		return err
	}
	response, err := c.ReadResponse()
	if err == nil && (response.StatusCode != http.StatusSwitchingProtocols || response.Header.Get("Sec-WebSocket-Accept") != Accept) {
		err = fmt.Errorf("the upgrade got %s with %v", response.Status, response.Header)
	}
	return err
}

// ReadResponse reads the head of an HTTP response.
func (c *Client) ReadResponse() (*http.Response, error) {
	_ = c.Socket.SetReadDeadline(time.Now().Add(Patience))
	return http.ReadResponse(c.reader, nil)
}

// Write sends data in one write.
func (c *Client) Write(data []byte) error {
	_ = c.Socket.SetWriteDeadline(time.Now().Add(c.Patience))
	_, err := c.Conn.Write(data)
	return err
}

// Read returns the next frame.
func (c *Client) Read() (Frame, error) {
	_ = c.Socket.SetReadDeadline(time.Now().Add(c.Patience))
	return readFrame(c.reader)
}

// Records returns what Write would put on the socket. The caller must send it there.
func (c *Client) Records(data []byte) (records []byte) {
	if c.tap == nil {
		return data
	}
	c.tap.diverted = &records
	defer func() { c.tap.diverted = nil }()
	c.SendBytes(data)
	return records
}

// Drop closes the socket, with no Close frame and no TLS alert.
func (c *Client) Drop() { _ = c.Socket.Close() }

// Reset is Drop with a TCP reset.
func (c *Client) Reset() {
	if tcp, ok := c.Socket.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	c.Drop()
}

// HalfClose ends the client's stream, and leaves the server's open.
func (c *Client) HalfClose() error { return c.Socket.(interface{ CloseWrite() error }).CloseWrite() }

func (c *Client) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// SendBytes is Write.
func (c *Client) SendBytes(data []byte) {
	c.t.Helper()
	c.check(c.Write(data))
}

// Send sends frames in one write.
func (c *Client) Send(frames ...Frame) {
	c.t.Helper()
	c.SendBytes(Bytes(frames...))
}

// readFor is Read, but passes over the signs of life that a client gets whenever the
// server has not read from it for a second, unless it wants that very frame.
func (c *Client) readFor(want Frame) (Frame, error) {
	for {
		f, err := c.Read()
		if err != nil || f == want || f != Pong("") && f != Text(`{"id":"p:0","event":"pong"}`) {
			return f, err
		}
	}
}

// Next is Read, but passes over an envelope that is a sign of life.
func (c *Client) Next() Frame {
	c.t.Helper()
	f, err := c.readFor(Pong(""))
	c.check(err)
	return f
}

// Match returns an error unless the next frames are exactly these.
func (c *Client) Match(frames ...Frame) error {
	for i, want := range frames {
		if got, err := c.readFor(want); err != nil {
			return fmt.Errorf("waiting for %v (%d of %d): %w", want, i+1, len(frames), err)
		} else if got != want {
			return fmt.Errorf("got %v, want %v (%d of %d)", got, want, i+1, len(frames))
		}
	}
	return nil
}

// Expect is Match.
func (c *Client) Expect(frames ...Frame) {
	c.t.Helper()
	c.check(c.Match(frames...))
}

// Echo sends text and expects it back.
func (c *Client) Echo(text string) {
	c.t.Helper()
	c.Send(Text(text))
	c.Expect(Text(text))
}

// Sync returns when the server has read all that was sent, and fails if it has
// sent anything meanwhile.
func (c *Client) Sync() {
	c.t.Helper()
	c.Send(Ping("sync"))
	c.Expect(Pong("sync"))
}

// ExpectClose expects a Close frame with code, and returns its reason.
func (c *Client) ExpectClose(code int) (reason string) {
	c.t.Helper()
	got, err := c.readFor(Frame{})
	if err != nil {
		c.t.Fatalf("waiting for Close %d: %v", code, err)
	} else if got.Code() != code {
		c.t.Fatalf("got %v, want Close %d", got, code)
	}
	return got.Payload[min(2, len(got.Payload)):]
}

// ExpectEnd expects the server's stream to end, with nothing before that.
func (c *Client) ExpectEnd() {
	c.t.Helper()
	if got, err := c.Read(); err == nil {
		c.t.Fatalf("got %v, want the end of the stream", got)
	} else if errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatal("the server did not end the stream")
	}
}
