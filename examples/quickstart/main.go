// Command quickstart is the program of the README.
package main

import (
	"fmt"
	"log"
	"net/http"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/mux" // or any HTTP router
	"github.com/pollmux/pollmux/router"
)

const page = `<!doctype html><input placeholder="Say something"><pre></pre>
<script type="module">
  import { Client } from "/pollmux.js";
  const client = new Client("/ws");
  client.on("/said", (said) => document.querySelector("pre").append(said.text + "\n"));
  document.querySelector("input").onchange = ({ target }) => {
    client.send("/say", { text: target.value });
    target.value = "";
  };
</script>`

func main() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.UseOpen(func(c *router.Context) {
		c.Error = c.Join("lobby")
		c.Next()
	})
	ws.Bind("/say", func(c *router.Context) {
		var in struct{ Text string }
		if c.Error = c.Unmarshal(&in); c.Error == nil {
			c.Error = c.Publish("lobby", router.Named("/said", json.M{"text": in.Text}))
		}
	})

	m := mux.NewRouter()
	m.Handle("/ws", ws)
	m.Handle("/pollmux.js", client.Handler())
	m.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, page) })
	log.Print("Open http://localhost:8080")
	log.Fatal(router.ListenAndServe("localhost:8080", m))
}
