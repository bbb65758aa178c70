package load

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"syscall"
)

// spareDescriptors covers what a process opens beside its connections.
const spareDescriptors = 32

// checkDescriptors fails if this process may not open that many connections.
func checkDescriptors(conns int) error {
	limit, needed := descriptorLimit(), uint64(conns)+spareDescriptors
	if needed <= limit {
		return nil
	}
	return fmt.Errorf("%d connections need %d file descriptors, and the limit is %d: raise it with `ulimit -n %d`, or lower -conns",
		conns, needed, limit, needed)
}

// explain adds the likely cure to an error from opening a connection.
func (d *dialer) explain(err error) error {
	var (
		lookup      *net.DNSError
		certificate *tls.CertificateVerificationError
		notTLS      tls.RecordHeaderError
		network     net.Error
		cure        string
	)
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		cure = "nothing listens on " + d.address + "; start the server, or correct the host and port in -url"
	case errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
		cure = "out of file descriptors; raise the limit with `ulimit -n`, or lower -conns"
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		cure = "out of local ports; widen net.ipv4.ip_local_port_range, or lower -conns"
	case errors.As(err, &lookup):
		cure = "correct the host name in -url"
	case errors.As(err, &certificate):
		cure = "to load a test server with this certificate, pass -insecure"
	case errors.As(err, &notTLS):
		cure = "the server does not speak TLS; use ws:// in -url"
	case errors.As(err, &network) && network.Timeout():
		cure = "the server may be overloaded or out of file descriptors; check its `ulimit -n`, lower -conns or raise -timeout"
	case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, syscall.ECONNRESET):
		cure = "the server hung up; check ws:// against wss:// in -url, and the server's log"
	default:
		return err
	}
	return fmt.Errorf("%w: %s", err, cure)
}

// refusal describes an answer to the handshake other than 101.
func refusal(response *http.Response) error {
	cure := "check that -url names a WebSocket endpoint, with ws:// or wss:// as the server expects"
	switch code := response.StatusCode; {
	case code == http.StatusUnauthorized:
		cure = `it wants credentials; pass them like -header "Authorization: Bearer TOKEN"`
	case code == http.StatusForbidden:
		cure = `it rejects the origin or the credentials; pass ones that it allows, like -header "Origin: https://app.example.com", or allow this origin with WithOrigins`
	case code == http.StatusNotFound:
		cure = "correct the path in -url"
	case code == http.StatusTooManyRequests, code == http.StatusServiceUnavailable:
		cure = "it is at a limit or shutting down; lower -conns, or raise its limit (WithMaxConns)"
	case code/100 == 3:
		cure = "set -url to where it redirects, " + excerpt([]byte(response.Header.Get("Location")))
	}
	said := ""
	if body, _ := io.ReadAll(io.LimitReader(response.Body, 160)); len(body) > 0 {
		said = " (" + excerpt(body) + ")"
	}
	return fmt.Errorf("the server refused the upgrade with %d %s%s: %s", response.StatusCode, http.StatusText(response.StatusCode), said, cure)
}
