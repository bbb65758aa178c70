// Package wsconn runs one WebSocket connection on a netpoll worker. It turns input
// into messages, runs their handlers, and writes the close. It knows nothing of
// routes or codecs, and takes no decision about order or closing: it tells package
// schedule what happens and does what that says. Package placement tells it which
// handlers to take off the loop.
//
// A Job is the application's work for one message or for a set of hooks, and a Run
// is this package's record of it. A Job starts on the loop under a lease: netpoll's
// leave to block, at the price that another goroutine may carry on with the loop.
// That goroutine simply calls OnReady again, which does whatever can be done now.
package wsconn
