package dispatch

import (
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/pattern"
)

// details is what handlers and codecs have said about a message. Raw messages
// usually have none. Like Context, it is kept to 64 bytes.
//
// The chain reads it freely. Once the message is forked, middleware may look at it while
// a later handler runs, so all changes, and all other reads, are made under lock.
// Handlers read the path and the route under lockRoute even before that.
type details struct {
	identity
	rare atomic.Pointer[rareDetails]
}

type identity struct {
	path, id string
	encoding *Encoding
	match    *pattern.Pattern // of the route that matched last
	bound    *pattern.Pattern // of the Bind that matched last
}

type rareDetails struct {
	mu      sync.Mutex
	values  map[string]any // always under mu
	matched *string        // the path that match matched, if that has been changed since
	notes   *notes         // always under mu

	number atomic.Uint64              // behind MessageID; set once, on demand
	scope  atomic.Pointer[exec.Scope] // set by NextWith, or else once, on demand

	// A derived Context has only these and scope.
	origin     *Context
	firstLevel level // of the handler that NextWith gave it to
}

type notes struct {
	key      string
	badData  error  // the last that Unmarshal returned
	badEvent string // what is wrong with the event of a message that has no path
}

var (
	noDetails     details
	noRareDetails rareDetails
)

// read returns the details without making any.
func (c *Context) read() *details {
	if d := c.origin().details.Load(); d != nil {
		return d
	}
	return &noDetails
}

// edit returns the details to be changed. A zero Context can have some too.
func (c *Context) edit() *details { return exec.Need(&c.origin().details) }

func (c *Context) rare() *rareDetails { return exec.Need(&c.edit().rare) }

func (d *details) readRare() *rareDetails {
	if rare := d.rare.Load(); rare != nil {
		return rare
	}
	return &noRareDetails
}

// lock returns the mutex that it has locked, or nil if the message needs none.
func (c *Context) lock() *sync.Mutex {
	if state(c.shared.Load())&(forked|derived) == 0 { // a derived Context's message is forked
		return nil
	}
	return c.lockRoute()
}

// lockRoute is lock for reading the path and the route. It cannot ask whether the message
// is forked: middleware may read them before the goroutine that it started calls NextWith.
func (c *Context) lockRoute() *sync.Mutex {
	if c.job == nil {
		return nil
	}
	c.job.mu.Lock()
	return &c.job.mu
}

func unlock(mu *sync.Mutex) {
	if mu != nil {
		mu.Unlock()
	}
}

// encoding and encodingAndID are for any goroutine. They read nothing else, since a send
// may run beside a chain that is not forked, and that changes its route without the lock.
func (c *Context) encoding() *Encoding {
	mu := c.lock()
	enc := c.read().encoding
	unlock(mu)
	return enc
}

func (c *Context) encodingAndID() (*Encoding, codecs.ID) {
	mu, d := c.lock(), c.read()
	enc, id := d.encoding, d.id
	unlock(mu)
	return enc, codecs.ID{Text: id, Numeric: c.has(numericID)}
}

func (c *Context) notes() notes {
	rare := c.read().rare.Load()
	if rare == nil {
		return notes{}
	}
	rare.mu.Lock()
	defer rare.mu.Unlock()
	if rare.notes == nil {
		return notes{}
	}
	return *rare.notes
}

func (c *Context) note(change func(*notes)) {
	rare := c.rare()
	rare.mu.Lock()
	defer rare.mu.Unlock()
	if rare.notes == nil {
		rare.notes = new(notes)
	}
	change(rare.notes)
}

func (d *details) setPath(path string) {
	if d.match != nil && d.readRare().matched == nil {
		exec.Need(&d.rare).matched = new(d.path)
	}
	d.path = path
}
