package ctx

// Set stores a value for the later handlers of this message.
func (c *Context) Set(key string, value any) { c.core().Set(key, value) }

// Get returns a value stored with Set. For one that was stored on the connection, as
// by router.Value at the upgrade, use [Context.GetFromSocket].
func (c *Context) Get(key string) (any, bool) { return c.core().Get(key) }

// MustGet is Get, but panics if there is no value.
func (c *Context) MustGet(key string) any {
	value, ok := c.Get(key)
	if !ok {
		panic("key not found")
	}
	return value
}

// Delete removes a value stored with Set.
func (c *Context) Delete(key string) { c.core().Delete(key) }

// Set stores a value for the life of the connection.
func (s *Socket) Set(key string, value any) { s.core().Set(key, value) }

// Get returns a value stored with Set, or with router.Value at the upgrade.
func (s *Socket) Get(key string) (any, bool) { return s.core().Get(key) }

// MustGet is Get, but panics if there is no value.
func (s *Socket) MustGet(key string) any {
	value, ok := s.Get(key)
	if !ok {
		panic("key " + key + " not found")
	}
	return value
}

// Delete removes a value stored with Set.
func (s *Socket) Delete(key string) { s.core().Delete(key) }

// SetOnSocket is [Socket.Set].
func (c *Context) SetOnSocket(key string, value any) { c.Socket().Set(key, value) }

// GetFromSocket is [Socket.Get].
func (c *Context) GetFromSocket(key string) (any, bool) { return c.Socket().Get(key) }

// MustGetFromSocket is [Socket.MustGet].
func (c *Context) MustGetFromSocket(key string) any { return c.Socket().MustGet(key) }

// DeleteFromSocket is [Socket.Delete].
func (c *Context) DeleteFromSocket(key string) { c.Socket().Delete(key) }
