package main

import (
	"crypto/subtle"
	"encoding/json"
	"log"
	"net/http"
	"slices"
	"sync"

	jsoncodec "github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/adapter"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/asyncapi"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/oas3"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/swaggerui"
	"github.com/pollmux/pollmux/router"
)

// Note is a text pinned to a board.
type Note struct {
	Text string `json:"text"`
}

// Board is a name and its notes, oldest first.
type Board struct {
	Name  string `json:"name"`
	Notes []Note `json:"notes"`
}

// app keeps boards in memory, and tells WebSocket clients of each new note.
type app struct {
	token string
	live  *router.Router

	mu    sync.Mutex
	notes map[string][]Note
}

func newApp(token string) *app {
	a := &app{token: token, live: router.New(router.WithOrdered()), notes: map[string][]Note{}}
	a.live.Use(jsoncodec.Middleware())
	a.live.PublicBind("/watch", router.Typed(a.watch))
	return a
}

func (a *app) register(r adapter.Adapter) error {
	r.Use(adapter.HTTPNamed("no-store", noStore))

	board := r.Group("/v1").Group("/boards/{board}", adapter.Doc{Tags: []string{"boards"}})
	board.HandleFunc("GET", "/", a.getBoard, adapter.Doc{
		Summary:   "Read a board",
		Responses: map[int]adapter.Body{http.StatusOK: adapter.JSON[Board]("The board")},
	})
	board.With(adapter.HTTPNamed("token", a.requireToken)).HandleFunc("POST", "/notes", a.addNote, adapter.Doc{
		Summary:   "Add a note",
		Request:   adapter.JSON[Note]("The note"),
		Responses: map[int]adapter.Body{http.StatusNoContent: {}, http.StatusBadRequest: {}, http.StatusUnauthorized: {}},
	})
	board.Handle("GET", "/live", a.live, adapter.Doc{
		Summary:   "Watch a board over a WebSocket; see /asyncapi.json",
		Responses: map[int]adapter.Body{http.StatusSwitchingProtocols: {}},
	})

	messages, messageRemarks := asyncapi.Build(a.live, asyncapi.Config{Title: "Boards", Address: "/v1/boards/{board}/live"})
	r.Handle("GET", "/asyncapi.json", messages, adapter.Doc{Hidden: true})
	_, routeRemarks := oas3.Attach(r, oas3.Config{Title: "Boards", Docs: oas3.DocsConfig{Path: "/docs", Provider: swaggerui.New()}})
	for _, remark := range slices.Concat(messageRemarks, routeRemarks) {
		log.Print(remark)
	}
	return r.Err()
}

func noStore(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

func (a *app) requireToken(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+a.token)) != 1 {
			w.Header().Set("WWW-Authenticate", "Bearer")
			http.Error(w, "wrong token", http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (a *app) board(name string) Board {
	a.mu.Lock()
	defer a.mu.Unlock()
	return Board{Name: name, Notes: append([]Note{}, a.notes[name]...)}
}

func (a *app) getBoard(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(a.board(r.PathValue("board")))
}

func (a *app) addNote(w http.ResponseWriter, r *http.Request) {
	var note Note
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 4096)).Decode(&note); err != nil {
		http.Error(w, "invalid note: "+err.Error(), http.StatusBadRequest)
		return
	}
	name := r.PathValue("board")
	a.mu.Lock()
	a.notes[name] = append(a.notes[name], note)
	a.mu.Unlock()
	if err := a.live.Publish(name, note); err != nil {
		log.Printf("board %q: %v", name, err)
	}
	w.WriteHeader(http.StatusNoContent)
}

// watch answers with the board of the socket's URL, and sends its notes from then on.
func (a *app) watch(c *router.Context, _ struct{}) (Board, error) {
	name := c.Socket().PathValue("board")
	if err := c.Join(name); err != nil {
		return Board{}, err
	}
	return a.board(name), nil
}
