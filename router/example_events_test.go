package router_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/pollmux/pollmux/compat/mux"
	"github.com/pollmux/pollmux/router"
)

func ExampleRouter_ServeEvents() {
	ws, m := router.New(router.WithOrdered()), mux.NewRouter()
	defer ws.Shutdown(context.Background()) //nolint:errcheck // it has no deadline to miss
	m.HandleFunc("/events/{room}", func(w http.ResponseWriter, r *http.Request) {
		err := ws.ServeEvents(w, r, []string{mux.Vars(r)["room"]})
		if refusal, ok := errors.AsType[*router.HandshakeError](err); ok {
			refusal.ServeHTTP(w, r)
		}
	})
	server := httptest.NewServer(m)
	defer server.Close()

	stream, err := http.Get(server.URL + "/events/lobby")
	if err != nil {
		log.Fatal(err)
	}
	defer stream.Body.Close()
	if err := ws.Publish("lobby", router.Named("/said", "hello")); err != nil {
		log.Fatal(err)
	}
	for lines := bufio.NewScanner(stream.Body); lines.Scan(); {
		if line := lines.Text(); strings.HasPrefix(line, "event") {
			fmt.Println(line)
		} else if strings.HasPrefix(line, "data") {
			fmt.Println(line)
			break
		}
	}
	// Output:
	// event: said
	// data: "hello"
}
