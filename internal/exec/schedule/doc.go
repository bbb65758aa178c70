// Package schedule decides, for one connection, when each message starts and how
// the connection closes. It does no I/O, starts no goroutine and reads no clock:
// its caller reports events, and asks [Schedule.Next] what to do.
//
// A handler that returns on the event loop never comes here. One that leaves the
// loop becomes a [Task]. Later messages wait for the newest task, the holder, for
// as long as its state says so:
//
//	state      the task                                 later messages
//	Working    runs its own code                        wait
//	Overdue    has outlasted its patience               wait for a second look, since the process may have paused
//	Waiting    waits inside the library                 wait, and its patience does not run
//	Blocked    was still Overdue, or asked the client,  start
//	           or slept when it was expected to
//	Detached   said that it will run for long           start
//	Early      started out of turn, as a likely answer  wait for its place in the queue
//	InLine     was Early, and is no answer              wait for its place in the queue, as it does
//	Receiving  is a session that waits for a message    go to it
//	Returned   has ended                                start
//
// A task in its own code keeps its place for [Patience], unless it was expected to
// block and has been seen asleep. Hooks and sessions are never overtaken. With Rules.Ordered nothing is Blocked.
//
// The connection goes down this table and never up. EndInput, Shutdown and Refuse
// jump to their phases; the rest of the way is taken by Next.
//
//	phase      means                                 it ends when
//	Open       messages arrive and start
//	Stopping   the server shuts down: no new ones    all have been handled, or their grace is over (to Refusing)
//	Finishing  the client has sent its last          all have been handled, or none has moved for Quiet
//	Draining   the same, and contexts are cancelled  each is in its last handler, or none has moved for Rules.Timeout
//	Refusing   no handler is entered any more        the queue has been dropped, and the open hooks have returned
//	Closing    the close hooks run                   they have returned
//	Closed     the close is on its way to the client no task is left, and the socket is gone
//	Finished   nothing is left
package schedule
