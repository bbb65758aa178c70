package ctx

import (
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/pattern"
	"github.com/pollmux/pollmux/internal/wsconn"
)

// details is what handlers and codecs have said about a message. Raw messages
// usually have none. Like Context, it is kept to 64 bytes.
type details struct {
	path, id string
	encoding *encoding
	match    *pattern.Pattern // of the route that matched last
	bound    *pattern.Pattern // of the Bind that matched last
	rare     atomic.Pointer[rareDetails]
}

type rareDetails struct {
	matched  *string // the path that match matched, if that has been changed since
	values   map[string]any
	badData  error  // the last that Unmarshal returned
	badEvent string // what is wrong with the event of a message that has no path

	number atomic.Uint64                // behind MessageID; set once, on demand
	scope  atomic.Pointer[wsconn.Scope] // set by NextWith, or else once, on demand
	origin *Context                     // of a derived Context, which has only this and scope
}

var (
	noDetails     details
	noRareDetails rareDetails
)

// need returns what p points to, which any goroutine may be the first to ask for.
func need[T any](p *atomic.Pointer[T]) *T {
	if value := p.Load(); value != nil {
		return value
	}
	p.CompareAndSwap(nil, new(T))
	return p.Load()
}

// read returns the details for reading, from any goroutine.
func (c *Context) read() *details {
	if d := c.origin().details.Load(); d != nil {
		return d
	}
	return &noDetails
}

// edit returns the details for a handler to change. A zero Context can have some too.
func (c *Context) edit() *details { return need(&c.origin().details) }

func (d *details) readRare() *rareDetails {
	if rare := d.rare.Load(); rare != nil {
		return rare
	}
	return &noRareDetails
}

func (d *details) editRare() *rareDetails { return need(&d.rare) }

func (d *details) setPath(path string) {
	if d.match != nil && d.readRare().matched == nil {
		d.editRare().matched = new(d.path)
	}
	d.path = path
}
