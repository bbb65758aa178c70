package table

import (
	"math/rand/v2"
	"testing"
)

func TestListIsASlice(t *testing.T) {
	var list List[int]
	var want []int
	random := rand.New(rand.NewPCG(1, 2))
	for _, size := range []int{1, 0, pageSize, pageSize + 1, pageSize, pageSize - 1, 3*pageSize + 7, 5, 2 * pageSize, 0} {
		for len(want) < size {
			want = append(want, random.Int())
			list.Push(want[len(want)-1])
		}
		for ; len(want) > size; want = want[:len(want)-1] {
			list.Pop()
		}
		if list.Len() != size {
			t.Fatalf("it has %d values of %d", list.Len(), size)
		}
		for i, value := range want {
			if *list.At(i) != value {
				t.Fatalf("value %d of %d is wrong", i, size)
			}
		}
	}
}
