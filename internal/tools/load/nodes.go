package load

import "sync"

// nodes remembers where each connection is, so that one which ends can go where
// there are fewest, as a load balancer would send it.
type nodes struct {
	mu    sync.Mutex
	of    []int // by id
	conns []int // by node
}

func newNodes(d *dialers) *nodes {
	n := &nodes{of: make([]int, d.Conns), conns: make([]int, len(d.urls))}
	for id := range n.of {
		n.of[id] = d.firstNode(id)
		n.conns[n.of[id]]++
	}
	return n
}

// move returns the next node for a connection whose own has failed it. failed has
// the nodes that it has tried since it was last open; after all, it starts over.
func (n *nodes) move(id int, failed map[int]bool) int {
	n.mu.Lock()
	defer n.mu.Unlock()
	from, to := n.of[id], -1
	if failed[from] = true; len(failed) == len(n.conns) {
		clear(failed)
	}
	n.conns[from]--
	for step := range n.conns {
		if node := (from + 1 + step) % len(n.conns); !failed[node] && (to < 0 || n.conns[node] < n.conns[to]) {
			to = node
		}
	}
	n.of[id] = to
	n.conns[to]++
	return to
}
