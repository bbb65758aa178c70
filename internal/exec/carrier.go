package exec

import "github.com/pollmux/pollmux/netpoll"

// A carrier is a client's link that is no Conn itself, but holds any number of them. It is a
// netpoll.Handler of its own in the group's pool, and has a place from Admit until Cancel.

// Member is the netpoll.Handler of a Conn or a carrier. A shutdown wakes those of its group,
// and aborts them at its deadline.
type Member interface{ Group() *Group }

// Group implements Member.
func (c *Conn) Group() *Group { return c.group }

// Pool returns where the group's connections run, and their configuration.
func (g *Group) Pool() (*netpoll.Pool, netpoll.Config) { return g.pool, g.settings.Load().config }

// Lend stops a carrier's place from counting against MaxConns, while it holds Conns that do.
func (g *Group) Lend() { g.open.Add(-1) }

// Reclaim undoes Lend.
func (g *Group) Reclaim() { g.open.Add(1) }

// Stopping reports that a shutdown has come to every connection. Carriers are woken then.
func (g *Group) Stopping() bool { return g.grace.Load() != nil }

// Stop gives c, which may be another group's, the end that g's shutdown gives its own. It
// reports false if there is no shutdown. Only c's loop may call it.
func (g *Group) Stop(c *Conn) bool {
	g.mu.Lock()
	shutDown := g.shutDown
	g.mu.Unlock()
	if shutDown && !c.stopping {
		c.stop(g.plan.graceFrom(Now()))
		c.net.Wake()
	}
	return shutDown
}

// Account counts the input of a carrier, whose bytes have gone from before to now. It
// reports whether the group is short of memory, and the carrier has over its share.
func (g *Group) Account(before, now int) (tooMuch bool) {
	g.buffered.Add(int64(now - before))
	return g.overShare(now)
}
