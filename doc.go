// Package pollmux maps the library, and has no API of its own. pollmux serves
// WebSockets from a few event loops, and routes their messages to handlers by path.
// README.md has a whole program and the manual's contents, and docs/tutorial.md builds a chat.
//
// Most programs need only the first two of these:
//
//   - [github.com/pollmux/pollmux/router]: routes, options, upgrades, rooms and shutdown.
//   - [github.com/pollmux/pollmux/codecs/json]: the JSON envelope. msgpack and protobuf lie beside it.
//   - [github.com/pollmux/pollmux/codecs]: the interface for a format of your own.
//   - [github.com/pollmux/pollmux/ctx]: the methods of a handler's Context and Socket.
//   - [github.com/pollmux/pollmux/client]: the Go client, and a handler that serves the JavaScript one.
//   - [github.com/pollmux/pollmux/admin]: an HTTP API and a live page for all nodes.
//   - [github.com/pollmux/pollmux/routertest]: a client for testing handlers.
//   - [github.com/pollmux/pollmux/broker]: what carries rooms between processes.
//   - [github.com/pollmux/pollmux/netpoll]: the event loops, usable without WebSocket.
//   - [github.com/pollmux/pollmux/middleware/set] and its neighbours: middleware that stores a value.
//
// For programs that come from other libraries:
//
//   - [github.com/pollmux/pollmux/compat/mux]: the API of gorilla/mux.
//   - [github.com/pollmux/pollmux/compat/velaros]: the API of Velaros.
//   - [github.com/pollmux/pollmux/compat/socketio]: a server for Socket.IO's clients.
//   - [github.com/pollmux/pollmux/compat/adapter]: one routing API over six HTTP routers.
//
// Whatever has heavy dependencies is a module of its own: broker/redis, broker/nats,
// metrics/prometheus, metrics/otel, compat/adapter/apidoc, and the drivers for chi,
// echo, fiber and gin. The command cmd/loadtest drives a server and checks its replies.
package pollmux
