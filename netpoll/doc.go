// Package netpoll serves many byte connections from a few event loops.
//
// A [Pool] takes over connections and calls their [Handler] whenever there is
// something to do. Each connection belongs to one worker, which reads for the
// connections that are ready, runs their handlers, and writes all that each was
// sent with one system call. An idle connection has no goroutine, buffer or timer.
//
// A handler runs on the loop, so it must not block, except between [Turn.Lend]
// and [Lease.Return]: if that takes more than about a millisecond, another
// goroutine carries on with the loop.
//
// Timeouts count what the peer takes from the kernel as progress, on Linux, macOS,
// FreeBSD and NetBSD. Elsewhere, and behind a wrapper that neither embeds its
// net.Conn nor has a NetConn or SyscallConn method, only a completed write counts.
//
// Workers wait with epoll on Linux and kqueue on macOS and the BSDs. TCP and
// Unix connections are polled, and so is TLS over a listener from [Listen].
// Any other net.Conn, and every connection on other systems or with the build
// tag nopoll, gets a goroutine that reads for it, and behaves the same.
package netpoll
