package table

const pageSize = 4096

// List is a slice that grows and shrinks at its end, and never copies more than a
// page to do so. Its zero value is ready. It is not safe for concurrent use.
type List[T any] struct {
	last []T    // empty only if the List is
	full *[][]T // the pages before last; nil in a List that has never had any
}

// Len returns the number of values.
func (l *List[T]) Len() int { return l.fullPages()*pageSize + len(l.last) }

func (l *List[T]) fullPages() int {
	if l.full == nil {
		return 0
	}
	return len(*l.full)
}

// At returns the place of a value, which is good until the next Push or Pop.
func (l *List[T]) At(index int) *T {
	if page := index / pageSize; page < l.fullPages() {
		return &(*l.full)[page][index%pageSize]
	}
	return &l.last[index%pageSize]
}

// Push adds a value at the end.
func (l *List[T]) Push(value T) {
	if len(l.last) == pageSize {
		if l.full == nil {
			l.full = new([][]T)
		}
		*l.full, l.last = append(*l.full, l.last), nil
	}
	l.last = append(l.last, value)
}

// Pop removes the last value.
func (l *List[T]) Pop() {
	left := len(l.last) - 1
	clear(l.last[left:])
	l.last = l.last[:left]
	switch pages := l.fullPages(); {
	case left == 0 && pages > 0:
		l.last = (*l.full)[pages-1]
		clear((*l.full)[pages-1:])
		*l.full = (*l.full)[:pages-1]
	case WorthShrinking(left, cap(l.last)):
		l.last = append([]T(nil), l.last...)
	}
}
