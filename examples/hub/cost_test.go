package main

import (
	"fmt"
	"log"
	"maps"
	"net/http/httptest"
	"os"
	"os/exec"
	"slices"
	"testing"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/internal/tools/load/child"
)

// measuredVariable names the server that the test binary should act as.
const measuredVariable = "POLLMUX_MEASURED_HUB"

func serveMeasured(name string) {
	server := httptest.NewServer(servers[name](usualPing))
	err := child.Serve(server.Listener.Addr().String(), func(question string) (any, error) {
		if question == "settled" {
			child.Settle()
		}
		return child.ReadUsage(), nil
	})
	if err != nil {
		log.Fatal(err)
	}
}

// BenchmarkChat runs each server in a process of its own with 5,000 clients. It
// reports the server's resident memory for each idle client, and its CPU time for
// each line that reaches a client, when lines come singly and ten together.
//
//	go test -run '^$' -bench Chat -benchtime 20x ./examples/hub
func BenchmarkChat(b *testing.B) {
	for _, burst := range []int{1, 10} {
		for _, name := range slices.Sorted(maps.Keys(servers)) {
			b.Run(fmt.Sprintf("burst=%d/%s", burst, name), func(b *testing.B) { measureChat(b, name, burst) })
		}
	}
}

func measureChat(b *testing.B, name string, burst int) {
	const clients = 5000
	cmd := exec.Command(os.Args[0])
	cmd.Env, cmd.Stderr = append(os.Environ(), measuredVariable+"="+name), os.Stderr
	server, err := child.Start(cmd)
	if err != nil {
		b.Fatal(err)
	}
	defer server.Stop()
	usage := func(when string) (u child.Usage) {
		if err := server.Ask(when, &u); err != nil {
			b.Fatal(err)
		}
		return u
	}

	empty := usage("settled")
	conns := make([]*websocket.Conn, clients)
	for i := range conns {
		conns[i] = enter(b, "http://"+server.Addr, fmt.Sprint("user", i))
	}
	round := func() {
		said := line{From: "user0", Text: "Has anyone seen the build fail like this before?"}
		for range burst {
			send(b, conns[0], `{"text":"`+said.Text+`"}`)
		}
		for _, conn := range conns {
			for range burst {
				expect(b, conn, said)
			}
		}
	}
	round()
	idle := usage("settled")
	for b.Loop() {
		round()
	}
	spent := usage("now").CPU - idle.CPU

	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(idle.Resident-empty.Resident)/clients, "B/client")
	b.ReportMetric(float64(spent.Nanoseconds())/float64(b.N*burst*clients), "cpu-ns/delivery")
}
