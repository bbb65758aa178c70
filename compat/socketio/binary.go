package socketio

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"reflect"
	"strings"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/compat/socketio/internal/packet"
)

// Byte strings travel beside a packet's JSON, but only the JSON library knows where a Go value's
// fields go. So they pass through the library as base64, with a mark that text does not have.

var (
	// attachmentMark starts the base64 of an attachment from a client. It is a random run of
	// line ends, which base64 ignores, so a []byte needs no help. An `any` does.
	attachmentMark       = randomLineEnds()
	attachmentMarkInJSON = strings.NewReplacer("\r", `\r`, "\n", `\n`).Replace(attachmentMark)

	// standInMark starts the bytes that stand in for a []byte on its way out. It is letters, and
	// a multiple of three long, so that its base64 needs no escape and no padding.
	standInMark       = rand.Text()[:24]
	standInMarkInJSON = []byte(`"` + base64.StdEncoding.EncodeToString([]byte(standInMark)))
)

func randomLineEnds() string {
	var mark [40]byte
	rand.Read(mark[:])
	for i, random := range mark {
		mark[i] = "\r\n"[random&1]
	}
	return string(mark[:])
}

func unmarshalWithAttachments(format codecs.Codec, payload []byte, into any) error {
	target := reflect.ValueOf(into)
	if target.Kind() != reflect.Pointer || target.IsNil() || contentsOf(target.Type())&interfaces == 0 {
		return format.Unmarshal(bytes.ReplaceAll(payload, []byte(attachmentMarkInJSON), nil), into)
	}
	if err := format.Unmarshal(payload, into); err != nil {
		return err
	}
	w := rewriter{wanted: interfaces, leaf: func(held reflect.Value) (_ reflect.Value) {
		if held.Kind() != reflect.String || !strings.HasPrefix(held.String(), attachmentMark) {
			return
		}
		attachment, _ := base64.StdEncoding.DecodeString(held.String()) // the link made it
		return reflect.ValueOf(attachment)
	}}
	changed, err := w.rewrite(target.Elem(), 0)
	if changed.IsValid() {
		target.Elem().Set(changed)
	}
	return err
}

// attachments are the byte strings of a value on its way out.
type attachments [][]byte

// replaceIn returns value, or a copy with a stand-in for each []byte.
func (list *attachments) replaceIn(value any) (any, error) {
	if value == nil || contentsOf(reflect.TypeOf(value)) == 0 {
		return value, nil
	}
	var found attachments
	w := rewriter{wanted: interfaces | byteStrings, leaf: func(v reflect.Value) (_ reflect.Value) {
		if !isByteString(v.Type()) || v.IsNil() {
			return
		}
		n := len(found)
		found = append(found, v.Bytes())
		standIn := reflect.New(v.Type()).Elem()
		standIn.SetBytes(append([]byte(standInMark), byte(n>>16), byte(n>>8), byte(n)))
		return standIn
	}}
	changed, err := w.rewrite(reflect.ValueOf(value), 0)
	if *list = found; changed.IsValid() {
		value = changed.Interface()
	}
	return value, err
}

// extractFrom returns JSON with a placeholder for each stand-in that the library has written,
// and their attachments as the parts of an envelope. If there are any, the results are new.
func (list attachments) extractFrom(text []byte) (array, parts []byte, count int) {
	if len(list) == 0 {
		return text, nil, 0
	}
	const indexAndQuote = 5
	for count <= packet.MaxAttachments {
		before, after, found := bytes.Cut(text, standInMarkInJSON)
		if !found || len(after) < indexAndQuote {
			break
		}
		var n [3]byte
		_, _ = base64.StdEncoding.Decode(n[:], after[:4]) // replaceIn made it
		attachment := list[int(n[0])<<16|int(n[1])<<8|int(n[2])]
		array = packet.AppendPlaceholder(append(array, before...), count)
		parts = base64.StdEncoding.AppendEncode(append(append(parts, separator...), attachmentPart), attachment)
		text, count = after[indexAndQuote:], count+1
	}
	return append(array, text...), parts, count
}
