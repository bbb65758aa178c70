package runner

// Work is what a goroutine is busy with.
type Work interface {
	// Await calls wait, on the goroutine that does the Work.
	Await(wait func())
}

// Await calls wait, in which the library makes its caller wait: for a broker, or for
// room in a write queue. Any goroutine may call it. If that is a handler's, the loop
// moves on, and the later messages of its connection do not overtake it.
//
// Finding the handler takes some microseconds, so call it only for a real wait.
func Await(wait func()) {
	if r := Current(); r != nil && r.Doing != nil {
		r.Doing.Await(wait)
	} else {
		wait()
	}
}
