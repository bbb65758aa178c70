package load

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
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

// Every request opens with its id, which is the stamp.
const (
	idPrefix  = `{"id":"`
	blankID   = idPrefix + "0000000000000000" + `"`
	idSuffix  = `,"id":"`
	dataFirst = `{"data":`
)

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

func (calls itemScript) check(message []byte) (stamp, bool, error) {
	if s, data, ok := splitCompact(message); ok && bytes.Equal(data, calls.call(s).wantJSON) {
		return s, true, nil
	}
	var reply struct {
		ID   string
		Data Item
	}
	err := json.Unmarshal(message, &reply)
	s, stamped := parseStamp([]byte(reply.ID))
	if err != nil || !stamped || reply.Data != calls.call(s).want {
		return s, stamped, fmt.Errorf("expected the request's id, and its item with the path's parameter, got %s", excerpt(message))
	}
	return s, true, nil
}

// splitCompact takes apart, without parsing JSON, a reply that has only a stamp
// for an id and data, in either order and with no spaces.
func splitCompact(message []byte) (s stamp, data []byte, ok bool) {
	if rest, found := bytes.CutPrefix(message, []byte(dataFirst)); found {
		rest, closed := bytes.CutSuffix(rest, []byte(`"}`))
		split := max(len(rest)-stampLen, 0)
		s, stamped := parseStamp(rest[split:])
		data, named := bytes.CutSuffix(rest[:split], []byte(idSuffix))
		return s, data, closed && stamped && named
	}
	rest, found := bytes.CutPrefix(message, []byte(idPrefix))
	rest, closed := bytes.CutSuffix(rest, []byte(`}`))
	split := min(len(rest), stampLen)
	s, stamped := parseStamp(rest[:split])
	data, named := bytes.CutPrefix(rest[split:], []byte(`","data":`))
	return s, data, found && closed && stamped && named
}

// envelopeScript sends the user's envelope under a new id each time, and takes
// any JSON object for a reply unless its data holds an error.
type envelopeScript struct {
	template template
}

// IsEnvelope reports whether message is a JSON object with a path.
func IsEnvelope(message []byte) bool {
	var envelope struct{ Path string }
	return json.Unmarshal(message, &envelope) == nil && envelope.Path != ""
}

func newEnvelopeScript(message []byte) (script, error) {
	var fields map[string]json.RawMessage
	if !IsEnvelope(message) || json.Unmarshal(message, &fields) != nil {
		return nil, errors.New(`a routed message must be a JSON object with a path, such as {"path":"/svc0/items/7","data":{"name":"pen"}}`)
	}
	for key := range fields {
		if strings.EqualFold(key, "id") {
			delete(fields, key)
		}
	}
	var rest bytes.Buffer
	encoder := json.NewEncoder(&rest)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(fields); err != nil {
		return nil, err
	}
	payload := append([]byte(blankID+","), bytes.TrimSpace(rest.Bytes())[1:]...)
	return envelopeScript{template: newTemplate(opText, payload)}, nil
}

func (e envelopeScript) appendFrame(dst []byte, s stamp) []byte {
	return e.template.appendStamped(dst, len(idPrefix), s)
}

func (envelopeScript) check(message []byte) (stamp, bool, error) {
	if s, data, ok := splitCompact(message); ok && !bytes.Contains(data, []byte(`"error"`)) && json.Valid(data) {
		return s, true, nil
	}
	var reply struct {
		ID   string
		Data json.RawMessage
	}
	if err := json.Unmarshal(message, &reply); err != nil {
		return stamp{}, false, fmt.Errorf("expected a JSON envelope, got %s", excerpt(message))
	}
	s, stamped := parseStamp([]byte(reply.ID))
	if !stamped && reply.ID != "" {
		return s, false, fmt.Errorf("expected the request's id, got %s", excerpt(message))
	}
	var data struct{ Error string }
	if json.Unmarshal(reply.Data, &data) == nil && data.Error != "" {
		return s, stamped, fmt.Errorf("the server answered with an error: %s", excerpt(message))
	}
	return s, stamped, nil
}
