// Package socketio tests compat/socketio with Socket.IO's own clients, and beside its own server.
package socketio
