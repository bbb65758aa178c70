// Package workqueue runs background calls to a broker on a few goroutines, so
// that many rooms and a slow broker do not add up to many goroutines.
package workqueue

import "sync"

const maxWorkers = 32

// Queue starts tasks in the order of adding. It has goroutines only while it has
// tasks. Its zero value is ready. Callers bound its length: one task for each room.
type Queue struct {
	mu      sync.Mutex
	tasks   []func()
	workers int
}

// Add queues a task and returns at once.
func (q *Queue) Add(task func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.tasks = append(q.tasks, task)
	if q.workers < maxWorkers {
		q.workers++
		go q.work()
	}
}

func (q *Queue) work() {
	for task := q.take(); task != nil; task = q.take() {
		task()
	}
}

// take returns nil to a worker that must end.
func (q *Queue) take() (task func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.tasks) == 0 {
		q.tasks = nil
		q.workers--
		return nil
	}
	task, q.tasks[0] = q.tasks[0], nil
	q.tasks = q.tasks[1:]
	return task
}
