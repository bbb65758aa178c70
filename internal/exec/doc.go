// Package exec runs the handlers of one connection on a netpoll worker, over any
// [Transport]. It takes in messages, starts each in its turn, makes senders wait for
// a slow client, and carries out the close. It knows nothing of frames, routes or codecs.
//
// It takes no decision about order or closing: it tells package schedule what happens,
// and does what that says. Package placement tells it which handlers to take off the loop.
//
// A Job is the application's work for one message or for a set of hooks, and a Run
// is this package's record of it. A Job starts on the loop under a netpoll.Lease. If it
// blocks there is a hand-off: another goroutine carries on with the loop, and simply
// calls OnReady again, which does whatever can be done now.
package exec
