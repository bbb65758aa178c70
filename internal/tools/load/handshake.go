package load

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha1"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"
)

const (
	acceptGUID       = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11" // RFC 6455, section 1.3
	maxResponseBytes = 1 << 20
)

var readers = sync.Pool{New: func() any { return bufio.NewReader(nil) }}

// dialers opens a target's connections, from any number of goroutines.
type dialers struct {
	Target
	urls   []string
	shared []*dialer // by URL; nil if each connection has a handshake of its own
}

func newDialers(target Target) (*dialers, error) {
	d := &dialers{Target: target, urls: append([]string{target.URL}, target.Also...)}
	for _, url := range d.urls {
		first, err := newDialer(target.numbered(url, 1))
		if err != nil {
			return nil, err
		}
		d.shared = append(d.shared, first)
	}
	if strings.Contains(fmt.Sprint(d.urls, target.Header), Placeholder) {
		d.shared = nil
	}
	return d, nil
}

// numbered returns the target as one connection sees it.
func (t Target) numbered(url string, number int) Target {
	t.URL, t.Header = Numbered(url, number), t.Header.Clone()
	for _, values := range t.Header {
		for i, value := range values {
			values[i] = Numbered(value, number)
		}
	}
	return t
}

func (d *dialers) firstNode(id int) int { return (d.Before + id) % len(d.urls) }

// open opens the connection with that id.
func (d *dialers) open(ctx context.Context, id, node int) (*conn, error) {
	if d.shared != nil {
		return d.shared[node].open(ctx, id)
	}
	own, err := newDialer(d.numbered(d.urls[node], d.Before+id+1))
	if err != nil {
		return nil, err
	}
	return own.open(ctx, id)
}

// dialer opens connections to one URL.
type dialer struct {
	Target
	address string
	secure  *tls.Config // nil for ws
	request []byte      // up to the value of the key

	eventsRequest []byte
}

func newDialer(target Target) (*dialer, error) {
	text := strings.TrimSpace(target.URL)
	if !strings.Contains(text, "://") {
		text = "ws://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" {
		return nil, fmt.Errorf("%q is not a URL like ws://localhost:8080/ws", target.URL)
	}
	if target.SocketIO {
		askForEngineIO(u)
	}
	d := &dialer{Target: target}
	switch u.Scheme {
	case "ws", "http":
		d.address = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "80"))
	case "wss", "https":
		d.address = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "443"))
		d.secure = cmp.Or(target.TLS, &tls.Config{}).Clone()
		d.secure.ServerName = cmp.Or(d.secure.ServerName, u.Hostname())
	default:
		return nil, fmt.Errorf("the URL must start with ws:// or wss://, not %s://", u.Scheme)
	}

	header := http.Header{"Connection": {"Upgrade"}, "Upgrade": {"websocket"}, "Sec-Websocket-Version": {"13"}}
	if target.Deflate {
		header.Set("Sec-WebSocket-Extensions", deflateOffer)
	}
	if u.User != nil {
		password, _ := u.User.Password()
		(&http.Request{Header: header}).SetBasicAuth(u.User.Username(), password)
	}
	maps.Copy(header, target.Header)
	var request bytes.Buffer
	fmt.Fprintf(&request, "GET %s HTTP/1.1\r\nHost: %s\r\n", u.RequestURI(), cmp.Or(header.Get("Host"), u.Host))
	if err := header.WriteSubset(&request, map[string]bool{"Host": true, "Sec-Websocket-Key": true}); err != nil {
		return nil, err
	}
	request.WriteString("Sec-WebSocket-Key: ")
	d.request = request.Bytes()

	events := bytes.NewBufferString(fmt.Sprintf("GET %s HTTP/1.0\r\nHost: %s\r\nAccept: text/event-stream\r\n", u.RequestURI(), cmp.Or(header.Get("Host"), u.Host)))
	upgradeOnly := map[string]bool{"Host": true, "Connection": true, "Upgrade": true, "Sec-Websocket-Version": true}
	_ = header.WriteSubset(events, upgradeOnly) // it has just been written once
	d.eventsRequest = append(events.Bytes(), "\r\n"...)
	return d, nil
}

func (d *dialer) open(ctx context.Context, id int) (*conn, error) {
	deadline := time.Now().Add(d.Timeout)
	netDialer := net.Dialer{Deadline: deadline, KeepAlive: -1}
	spreadSources(&netDialer, d.address, d.Before+id)
	raw, err := netDialer.DialContext(ctx, "tcp", d.address)
	if err != nil {
		return nil, d.explain(err)
	}
	c := &conn{id: uint32(id), wire: wire{Conn: raw}, fresh: true, deflate: d.Deflate, events: d.Events && id > 0}
	stream := raw
	if d.secure != nil {
		c.tls = tls.Client(&c.wire, d.secure)
		stream = c.tls
	}
	keep := context.AfterFunc(ctx, func() { raw.Close() })
	begin := d.upgrade
	if c.events {
		begin = d.openEvents
	}
	if err = raw.SetDeadline(deadline); err == nil {
		c.partial, err = begin(stream)
	}
	if c.socketIO = d.SocketIO; err == nil && c.socketIO {
		err = joinNamespace(c, stream)
	}
	if err == nil && !c.events {
		err = d.setUp(c, stream)
	}
	if !keep() {
		return nil, ctx.Err()
	}
	if err = cmp.Or(err, raw.SetDeadline(time.Time{})); err != nil {
		raw.Close()
		return nil, d.explain(err)
	}
	return c, nil
}

// upgrade does the opening handshake and returns the bytes read beyond it.
func (d *dialer) upgrade(stream net.Conn) ([]byte, error) {
	var nonce [16]byte
	rand.Read(nonce[:])
	key := base64.StdEncoding.EncodeToString(nonce[:])
	if _, err := fmt.Fprintf(stream, "%s%s\r\n\r\n", d.request, key); err != nil {
		return nil, err
	}
	reader := readers.Get().(*bufio.Reader)
	defer readers.Put(reader)
	reader.Reset(io.LimitReader(stream, maxResponseBytes))
	response, err := http.ReadResponse(reader, nil)
	if err != nil {
		return nil, fmt.Errorf("reading the answer to the handshake: %w", err)
	}
	if response.StatusCode != http.StatusSwitchingProtocols {
		return nil, refusal(response)
	}
	digest := sha1.Sum([]byte(key + acceptGUID))
	if response.Header.Get("Sec-WebSocket-Accept") != base64.StdEncoding.EncodeToString(digest[:]) {
		return nil, errors.New("the server's Sec-WebSocket-Accept does not match the key")
	}
	if d.Deflate && !strings.Contains(response.Header.Get("Sec-WebSocket-Extensions"), "server_no_context_takeover") {
		return nil, errors.New("the server did not agree to permessage-deflate without context takeover")
	}
	early, err := reader.Peek(reader.Buffered())
	return append([]byte(nil), early...), err
}
