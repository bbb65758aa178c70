package simsocket

import (
	"net"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// firstDescriptor is beyond any that a process gets. So what netpoll still asks the
// kernel, such as the size of a send queue, has no answer, which it takes for zero.
const firstDescriptor = 1 << 30

// input is a set of things that a client has sent and the server has not read.
type input uint8

const (
	message input = 1 << iota
	pong
	closeFrame
	endOfStream
)

// socket has no pointer, so that the collector does not look at it.
type socket struct {
	data     int32  // its events carry this
	interest uint16 // EPOLLIN and so on
	epoll    int16  // the set that watches it, or 0
	input    input
	listed   bool // it is on that set's ready list
}

// kernel is locked by every call but a write that needs no answer.
var kernel struct {
	sync.Mutex
	sockets []socket // by descriptor, from firstDescriptor
	dialed  map[syscall.Conn]int32
	frames  map[input][]byte
	epolls  map[int]*epoll
}

// Reserve makes room for all sockets that will be dialed, and for the ready lists of
// the workers, which must have started. It touches that memory, so that none of it
// counts as the server's later. Clients will send text when told to Speak.
func Reserve(sockets int, text string) {
	kernel.Lock()
	defer kernel.Unlock()
	kernel.sockets = touched[socket](sockets)[:0]
	kernel.dialed = map[syscall.Conn]int32{}
	kernel.frames = map[input][]byte{
		message: clientFrame(opText, text), pong: clientFrame(opPong, ""), closeFrame: clientFrame(opClose, "\x03\xe8"),
	}
	for _, e := range kernel.epolls {
		e.ready.slots = touched[int32](sockets)
	}
}

func touched[T any](count int) []T {
	memory := make([]T, count)
	clear(memory)
	return memory
}

// Dial returns the server's end of a new connection. It is good only for netpoll.
func Dial() net.Conn {
	kernel.Lock()
	defer kernel.Unlock()
	conn := new(net.TCPConn)
	kernel.dialed[conn] = int32(firstDescriptor + len(kernel.sockets))
	kernel.sockets = append(kernel.sockets, socket{})
	return conn
}

// Speak has the client of the nth socket dialed send its message.
func Speak(n int) { arrive(int32(firstDescriptor+n), message) }

func arrive(fd int32, what input) {
	kernel.Lock()
	defer kernel.Unlock()
	kernel.sockets[fd-firstDescriptor].input |= what
	listIfReady(fd - firstDescriptor)
}

// Duplicate returns the descriptor of a connection from Dial.
func Duplicate(conn syscall.Conn) (fd int32, simulated bool) {
	kernel.Lock()
	defer kernel.Unlock()
	fd, simulated = kernel.dialed[conn]
	delete(kernel.dialed, conn)
	return fd, simulated
}

// Read is read(2), for a dst with room for a few small frames.
func Read(fd int32, dst []byte) (int, error) {
	if fd < firstDescriptor {
		return unix.Read(int(fd), dst)
	}
	kernel.Lock()
	defer kernel.Unlock()
	s, n := &kernel.sockets[fd-firstDescriptor], 0
	for what := message; what < endOfStream; what <<= 1 {
		if s.input&what != 0 {
			n += copy(dst[n:], kernel.frames[what])
		}
	}
	if s.input &= endOfStream; n == 0 && s.input == 0 {
		return 0, unix.EAGAIN
	}
	return n, nil
}

// Write is write(2), for whole frames of under 64 KiB.
func Write(fd int32, data []byte) (n int, err error) {
	if fd < firstDescriptor {
		if n, err = unix.Write(int(fd), data); n == len(data) {
			receive(data)
		}
		return n, err
	}
	if answer := receive(data); answer != 0 {
		arrive(fd, answer)
	}
	return len(data), nil
}

// CloseWrite is shutdown(2). A simulated client then closes its end.
func CloseWrite(fd int32) {
	if fd < firstDescriptor {
		_ = unix.Shutdown(int(fd), unix.SHUT_WR)
	} else {
		arrive(fd, endOfStream)
	}
}

// Close is close(2).
func Close(fd int32) {
	if fd < firstDescriptor {
		_ = unix.Close(int(fd))
	}
	Closed.add()
}
