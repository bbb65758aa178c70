// Package protocol proves docs/protocol.md: a client in Python that was written from that
// page alone uses a router over WebSocket and over the HTTP transport.
package protocol
