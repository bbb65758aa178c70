package typescript_test

import (
	stdjson "encoding/json"
	"errors"
	"math/big"
	"net"
	"net/netip"
	"net/url"
	"time"

	"github.com/invopop/jsonschema"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

type (
	Item struct {
		Name string   `json:"name" jsonschema_description:"Shown */ as it is"`
		Tags []string `json:"tags,omitempty"`
	}
	Tree struct {
		Children []*Tree `json:"children"`
		Parent   *Tree   `json:"parent,omitempty"`
	}
	Folders     map[string]Folders
	Page[T any] struct{ Items []T }

	Base struct {
		ID    int
		Title int
		Tie   int
	}
	Extra struct {
		Note string
		Tie  string
	}
	Embedding struct {
		Title string // hides Base.Title
		Base
		*Extra
		Item `json:"item"`
	}

	Level   uint8
	Colour  string
	Celsius float64
	Point   struct{ X, Y int }
	Weekday int

	Scalars struct {
		When     time.Time
		Maybe    *time.Time
		Never    time.Time `json:",omitzero"`
		Bytes    []byte
		Levels   []Level
		Hash     [2]byte
		Count    int64    `json:"count,string"`
		Flag     *bool    `json:"flag,string"`
		Odd      string   `json:"odd-name"`
		List     *[]int   `json:"list,omitempty"`
		Skipped  func()   `json:"-"`
		Size     string   `json:"size" jsonschema:"enum=S,enum=M"`
		Nested   [][]*int `json:"nested"`
		ByNumber map[int]*Item
		Anything any
	}
	Marshalling struct {
		Address netip.Addr
		IP      net.IP
		URL     *url.URL
		Number  stdjson.Number
		Raw     stdjson.RawMessage
		Heat    Celsius
		At      Point
		Day     Weekday
		ByDay   map[Weekday]int
	}
	Wide struct {
		ID  int64
		IDs []uint64
		Big *big.Int
	}

	// These have names that TypeScript or the generated file has taken.
	Api    struct{ Version int } //nolint:revive // the very name
	object struct{ Key string }
)

func (Celsius) MarshalJSON() ([]byte, error) { return []byte(`{"celsius":20}`), nil }
func (Weekday) MarshalText() ([]byte, error) { return []byte("Monday"), nil }

func (p Point) MarshalJSON() ([]byte, error) { return stdjson.Marshal([]int{p.X, p.Y}) }
func (Point) JSONSchema() *jsonschema.Schema {
	return &jsonschema.Schema{Type: "array", Items: &jsonschema.Schema{Type: "integer"}, MinItems: new(uint64(2)), MaxItems: new(uint64(2))}
}

// give streams values, and has each as a reply too.
func give[Out any](ws *router.Router, name string, values ...Out) {
	ws.PublicBind("/items-of/"+name, router.Stream(func(_ *router.Context, _ struct{}, send func(Out) error) (err error) {
		for _, value := range values {
			err = errors.Join(err, send(value))
		}
		return err
	}))
	ws.PublicBind("/reply-of/"+name, router.Typed(func(_ *router.Context, i int) (Out, error) { return values[i], nil }))
}

func awkwardRouter() *router.Router {
	ws := router.New()
	ws.Use(json.Middleware())
	give(ws, "string", "", "text")
	give(ws, "named-string", Colour("red"))
	give(ws, "string-pointer", nil, new("text"))
	give(ws, "empty", struct{}{})
	give(ws, "any", any(nil), 1, "text")
	give(ws, "bytes", nil, []byte{1})
	give(ws, "json-text", codecs.JSONText(`{"a":1}`))
	give(ws, "slice", nil, []Item{}, []Item{{Tags: []string{"a"}}})
	give(ws, "map", nil, json.M{"a": 1})
	give(ws, "time", time.Time{})
	give(ws, "tree", Tree{}, Tree{Children: []*Tree{nil, {Parent: &Tree{}}}})
	give(ws, "folders", nil, Folders{"a": nil, "b": {"c": {}}})
	give(ws, "generic", Page[Item]{}, Page[Item]{[]Item{{}}})
	give(ws, "embedding", Embedding{}, Embedding{Extra: &Extra{}})
	give(ws, "scalars", Scalars{Size: "S"}, Scalars{
		Maybe: &time.Time{}, Never: time.Unix(1, 0), Bytes: []byte{1}, Levels: []Level{1}, Flag: new(true), List: new([]int(nil)),
		Size: "M", Nested: [][]*int{nil, {nil, new(1)}}, ByNumber: map[int]*Item{-1: nil, 2: {}}, Anything: []int{1},
	})
	give(ws, "marshalling", Marshalling{}, Marshalling{
		Address: netip.IPv6Loopback(), IP: net.IPv6loopback, URL: &url.URL{Host: "example.com"},
		Number: "1.5", Raw: stdjson.RawMessage("[1]"), ByDay: map[Weekday]int{1: 1},
	})
	give(ws, "wide", Wide{}, Wide{IDs: []uint64{1}, Big: big.NewInt(1)})
	give(ws, "taken-names", struct {
		A Api
		O object
	}{})
	return ws
}
