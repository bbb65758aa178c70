//go:build linux

package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/benchmarks/servers"
)

// measureHTTP has each client get a small page again and again.
func measureHTTP(keepAlive bool) func(*trial) figures {
	return func(t *trial) figures {
		t.getPages(t.duration/5, keepAlive)
		var pages int64
		cpu, _, _ := t.inTurns(t.turns(), func() { pages += t.getPages(t.duration/time.Duration(t.turns()), keepAlive) })
		return figures{cpuPerRequest: per(cpu, pages) / 1e3}
	}
}

func (t *trial) getPages(duration time.Duration, keepAlive bool) int64 {
	if t.err != nil {
		return 0
	}
	var pages atomic.Int64
	var clients sync.WaitGroup
	end, failures := time.Now().Add(duration), make([]error, t.conns)
	for i := range failures {
		clients.Go(func() {
			for more := true; more; more = failures[i] == nil && time.Now().Before(end) {
				failures[i] = visit(t.server.Addr, keepAlive, end, &pages)
			}
		})
	}
	clients.Wait()
	t.err = errors.Join(failures...)
	return pages.Load()
}

// visit opens a connection and gets the page once, or with keepAlive until the end.
func visit(addr string, keepAlive bool, end time.Time, pages *atomic.Int64) error {
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.SetDeadline(end.Add(10 * time.Second)); err != nil {
		return err
	}
	header := "Connection: close\r\n"
	if keepAlive {
		header = ""
	}
	request, reader := []byte("GET / HTTP/1.1\r\nHost: "+addr+"\r\n"+header+"\r\n"), bufio.NewReader(conn)
	for more := true; more; more = keepAlive && time.Now().Before(end) {
		if _, err := conn.Write(request); err != nil {
			return err
		}
		response, err := http.ReadResponse(reader, nil)
		if err != nil {
			return err
		}
		body, err := io.ReadAll(response.Body)
		if err = errors.Join(err, response.Body.Close()); err != nil {
			return err
		}
		if string(body) != servers.Page {
			return fmt.Errorf("the server answered %s with %q", response.Status, body)
		}
		pages.Add(1)
	}
	return nil
}
