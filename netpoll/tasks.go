package netpoll

import "time"

// A worker spends about this long on tasks before it asks the poller again.
const sliceTime = time.Millisecond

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
	if w.stopped {
		return false
	}
	w.posted.push(next)
	if w.asleep.Load() {
		w.asleep.Store(false)
		w.poller.wake()
	}
	return true
}

func (w *worker) countPosted() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.posted.size
}

// takeTasks starts the turn's slice. What is posted from now on waits for the next.
func (w *worker) takeTasks() {
	w.mu.Lock()
	w.tasks.takeAll(&w.posted)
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
