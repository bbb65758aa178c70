// Package kqueue is a model of the BSDs' kqueue on Linux. The script
// .ci/kqueue-model builds netpoll's real kqueue poller against it, in place of
// package unix. That tests the poller's logic against kqueue(2) as we read it,
// and says nothing about a BSD kernel.
//
// The model keeps the rules that differ from epoll's:
//   - Reading and writing are separate filters, with separate events.
//   - Nothing is reported without a filter, not even a reset.
//   - The end of input is EV_EOF, with the socket's error in Fflags.
//   - Adding a filter again leaves its EV_CLEAR as it was.
//   - Closing a descriptor deletes its filters.
//   - A wait can fail with EINTR, or with Darwin's ETIMEDOUT.
package kqueue
