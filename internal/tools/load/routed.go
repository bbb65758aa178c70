package load

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
)

// Item is the payload of a routed request, and with ID set to the path's
// parameter, of its reply.
type Item struct {
	Name  string `json:"name"`
	Count int    `json:"count"`
	ID    string `json:"id,omitempty"`
}

// ItemsPath returns the path of a service's items, up to the parameter.
func ItemsPath(service int) string { return "/svc" + strconv.Itoa(service) + "/items/" }

// itemScript calls each service in turn.
type itemScript []itemCall

type itemCall struct {
	template template
	want     Item
	wantJSON []byte
}

func newItemScript(size, routes int) itemScript {
	const format = blankID + `,"path":"%s","data":{"name":"%s","count":%d}}`
	// Each call holds its frame, so very large messages go to fewer services.
	calls := make(itemScript, min(cmp.Or(routes, DefaultRoutes), maxWrite/max(size, 1)))
	for i := range calls {
		want := Item{Count: 100 + i%900, ID: strconv.Itoa(1000 + i)}
		path := ItemsPath(i) + want.ID
		want.Name = strings.Repeat("n", max(size-len(fmt.Sprintf(format, path, "", want.Count)), 1))
		calls[i] = itemCall{
			template: newTemplate(opText, fmt.Appendf(nil, format, path, want.Name, want.Count)),
			want:     want,
			wantJSON: fmt.Appendf(nil, `{"name":"%s","count":%d,"id":"%s"}`, want.Name, want.Count, want.ID),
		}
	}
	return calls
}

func (calls itemScript) call(s stamp) *itemCall {
	return &calls[(s.origin+s.seq)%uint32(len(calls))]
}

func (calls itemScript) appendFrame(dst []byte, s stamp) []byte {
	return calls.call(s).template.appendStamped(dst, len(idPrefix), s)
}

func (calls itemScript) check(_ *conn, message []byte) (stamp, role, error) {
	if s, data, ok := splitCompact(message); ok && bytes.Equal(data, calls.call(s).wantJSON) {
		return s, stampedReply, nil
	}
	s, role, err := readEnvelope(message)
	if role == push || err != nil {
		return s, role, err
	}
	var reply struct{ Data Item }
	if json.Unmarshal(message, &reply) != nil || reply.Data != calls.call(s).want {
		err = fmt.Errorf("expected the request's item with the path's parameter, got %s", excerpt(message))
	}
	return s, role, err
}
