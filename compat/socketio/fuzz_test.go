package socketio

import (
	"bytes"
	stdjson "encoding/json"
	"reflect"
	"testing"
	"unicode/utf8"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/compat/socketio/internal/packet"
	"github.com/pollmux/pollmux/internal/protocol"
)

// FuzzPacket takes what Parse accepts to a handler and back out, beside encoding/json.
func FuzzPacket(f *testing.F) {
	for _, seed := range []string{
		`0/a,{"t":1}`, `1`, `2["a"]`, `27[ "a\\\"," , {"b":[1,"]"]} ,2]`, `3/x,1[]`, `2[1e3,null]`,
		`51-9["a",{"k":[{"_placeholder":true,"num":0}]}]`, `61-1[{"num":0,"_placeholder":true},"{"]`,
	} {
		f.Add([]byte(seed), []byte{1, 2})
	}
	f.Fuzz(func(t *testing.T, text, attachment []byte) {
		_, _ = codec{}.Decode(text) // middleware may have replaced the message
		_, _ = codec{}.Extend(nil, text, codecs.Header{})
		framingOf("/a").AppendFrame(nil, protocol.Text, text)
		p, err := packet.Parse(text)
		if err != nil || p.Type != packet.Event && p.Type != packet.Ack || !utf8.Valid(text) {
			return
		}
		var want []stdjson.RawMessage
		if err := stdjson.Unmarshal(p.Data, &want); err != nil || len(want) > packet.MaxElements {
			t.Fatalf("accepted %d elements, %v", len(want), err)
		}
		for i, rest := 0, p.Data; i <= len(want); i++ {
			var element []byte
			if element, rest = packet.Cut(rest); !bytes.Equal(element, append(want, nil)[i]) {
				t.Fatalf("element %d is %q", i, element)
			}
		}

		message := append(startMessage(&p, 0).B, p.Data...)
		if p.Attachments > 0 {
			if message, err = packet.AppendFilled(startMessage(&p, 0).B, p.Data, [][]byte{attachment}, attachmentMarkInJSON); err != nil {
				return
			}
		}
		envelope, err := codec{}.Decode(message)
		if err != nil || !stdjson.Valid(envelope.Payload) {
			t.Fatalf("decoded %q: %v", envelope.Payload, err)
		}
		var value, again any
		if (codec{}).Unmarshal(envelope.Payload, &value) != nil {
			return // a number out of range
		}
		out, err := codec{}.Append(nil, codecs.Header{ID: codecs.ID{Text: "1", Numeric: true}}, many{value})
		if err != nil {
			return // nested too deeply for an attachment
		}
		ack, _, _ := bytes.Cut(out, []byte(separator))
		if p, err = packet.Parse(ack); err != nil {
			t.Fatalf("wrote %q: %v", out, err)
		}
		if p.Attachments > 0 {
			if p.Data, err = packet.AppendFilled(nil, p.Data, [][]byte{attachment}, attachmentMarkInJSON); err != nil {
				t.Fatalf("wrote %q: %v", out, err)
			}
		}
		result, _ := packet.Cut(p.Data)
		if err := (codec{}).Unmarshal(result, &again); err != nil || !reflect.DeepEqual(value, again) {
			t.Fatalf("%#v came back as %#v, %v", value, again, err)
		}
	})
}
