package netpoll

import "time"

const (
	// A worker spends about this long on tasks before it asks the poller again.
	sliceTime = time.Millisecond
	// Wake-ups that find this many tasks waiting go into a queue of their own, so that
	// a mass of them holds up neither posted calls nor new connections. That queue
	// gets at least half of the worker's tasks.
	maxTasksAhead = 256
)

// task is a connection to serve or a function to call.
type task struct {
	conn *Conn
	call func()
}

// taskQueue is first in, first out. It is a list of blocks, so that a mass of tasks
// is never copied, and its memory goes with it.
type taskQueue struct {
	first, last *taskBlock
	spare       *taskBlock // an empty block, or nil
	size        int
}

type taskBlock struct {
	next       *taskBlock
	head, tail int
	tasks      [126]task // fills 2 KiB
}

func (q *taskQueue) push(t task) {
	if q.last == nil || q.last.tail == len(q.last.tasks) {
		block := q.spare
		if q.spare = nil; block == nil {
			block = new(taskBlock)
		}
		q.link(block, block)
	}
	q.last.tasks[q.last.tail] = t
	q.last.tail++
	q.size++
}

func (q *taskQueue) link(first, last *taskBlock) {
	if q.last == nil {
		q.first = first
	} else {
		q.last.next = first
	}
	q.last = last
}

// pop needs a queue that is not empty.
func (q *taskQueue) pop() task {
	block := q.first
	t := block.tasks[block.head]
	block.tasks[block.head] = task{}
	block.head++
	q.size--
	if block.head == block.tail {
		if q.first = block.next; q.first == nil {
			q.last = nil
		}
		block.next, block.head, block.tail = nil, 0, 0
		q.spare = block
	}
	return t
}

// takeAll moves the tasks of from to the end of q, and gives it q's spare block.
func (q *taskQueue) takeAll(from *taskQueue) {
	if from.size == 0 {
		return
	}
	q.link(from.first, from.last)
	q.size += from.size
	*from, q.spare = taskQueue{spare: q.spare}, nil
}

// post may be called from any goroutine. It reports false if the worker has stopped.
func (w *worker) post(next task) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.enqueue(&w.posted, next)
}

// wake is post for a connection that the worker has, whose place in the order is free.
func (w *worker) wake(c *Conn) {
	w.mu.Lock()
	defer w.mu.Unlock()
	queue := &w.posted
	if w.taken+w.posted.size >= maxTasksAhead {
		queue = &w.overflow
	}
	w.enqueue(queue, task{conn: c})
}

// enqueue needs mu.
func (w *worker) enqueue(queue *taskQueue, next task) bool {
	if w.stopped {
		return false
	}
	queue.push(next)
	if w.asleep.Load() {
		w.asleep.Store(false)
		w.poller.wake()
	}
	return true
}

func (w *worker) countPosted() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.posted.size + w.overflow.size
}

// hasNoTasks needs mu, and is for the loop.
func (w *worker) hasNoTasks() bool { return w.tasks.size+w.posted.size+w.overflow.size == 0 }

// takeTasks starts the turn's slice. What is posted from now on waits for the next.
func (w *worker) takeTasks() {
	w.mu.Lock()
	performed := w.taken - w.tasks.size
	w.tasks.takeAll(&w.posted)
	for range min(max(maxTasksAhead/2-w.tasks.size, performed/2, 1), w.overflow.size) {
		w.tasks.push(w.overflow.pop())
	}
	w.taken = w.tasks.size
	w.mu.Unlock()
	w.step = firstTask
	if w.tasks.size > 0 {
		w.sliceEnd = monotonic() + sliceTime
	}
}

// hasTask reports whether a task is to run in this turn. The first always is.
func (w *worker) hasTask() bool {
	return w.tasks.size > 0 && (w.step == firstTask || monotonic() < w.sliceEnd)
}

func (w *worker) performTask() {
	w.step = laterTasks
	next := w.tasks.pop()
	c := next.conn
	if c == nil {
		next.call()
		return
	}
	c.woken.Store(false)
	if c.slot == noSlot && !c.released {
		w.attach(c)
	}
	w.batch.reset()
	w.batch.add(c, 0)
}
