package httpstack

import (
	"net/http"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/compat/mux"
	"github.com/pollmux/pollmux/router"
)

// These two servers echo, before and after a move to the event loop.

func withReadLoop() http.Handler {
	var upgrader websocket.Upgrader
	r := mux.NewRouter()
	r.HandleFunc("/echo/{name}", func(w http.ResponseWriter, req *http.Request) {
		conn, err := upgrader.Upgrade(w, req, nil)
		if err != nil {
			return
		}
		defer conn.Close()
		for {
			_, data, err := conn.ReadMessage()
			if err != nil {
				return
			}
			reply := mux.Vars(req)["name"] + ": " + string(data)
			if conn.WriteMessage(websocket.TextMessage, []byte(reply)) != nil {
				return
			}
		}
	})
	return r
}

func withEventLoop() (http.Handler, *router.Router) {
	ws := router.New()
	ws.Use(func(c *router.Context) {
		c.Error = c.Socket().SendText(c.Socket().PathValue("name") + ": " + string(c.Data()))
	})
	r := mux.NewRouter()
	r.Handle("/echo/{name}", ws)
	return r, ws
}
