// Command zishang is the benchmark's server on zishang520/socket.io, with the events of
// app.SocketIO. It speaks the protocol of internal/tools/load/child.
package main

import (
	"log"
	"net"
	"net/http"
	"os"

	"github.com/zishang520/socket.io/servers/socket/v3"

	"github.com/pollmux/pollmux/internal/tools/load/child"
)

func main() {
	const room = "all"
	joins := len(os.Args) > 1 && os.Args[1] == "broadcast"
	io := socket.NewServer(nil, nil)
	_ = io.On("connection", func(clients ...any) { // it fails only without a listener
		client := clients[0].(*socket.Socket)
		if joins {
			client.Join(room)
		}
		_ = client.On("echo", func(args ...any) { args[len(args)-1].(socket.Ack)(args[:1], nil) })
		_ = client.On("publish", func(args ...any) { _ = io.To(room).Emit("published", args[0]) }) // the clients count what is lost
	})
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	handler := io.ServeHandler(nil)
	go func() { log.Fatal(http.Serve(ln, handler)) }()

	err = child.Serve(ln.Addr().String(), func(question string) (any, error) {
		if question == "settle" {
			child.Settle()
		}
		return child.ReadUsage(), nil
	})
	if err != nil {
		log.Fatal(err)
	}
}
