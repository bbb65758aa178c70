package wsconn

// Await runs wait, in which the library makes its caller wait: for a broker, or
// for room in a write queue. Any goroutine may call it.
func Await(wait func()) { wait() }
