// Package simsocket stands in for Linux's sockets, and for the WebSocket clients
// behind them, so that one process can hold more connections than it may have
// descriptors. With the build tag simsockets, netpoll makes its system calls here.
// benchmarks/million is its one user.
//
// A simulated socket takes every write whole. Its client answers at once: a ping with
// a pong, and a Close frame with its own. Calls for any other descriptor go on to the
// kernel, and are counted and timed alike.
package simsocket
