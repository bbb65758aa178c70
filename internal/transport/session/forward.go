package session

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/pollmux/pollmux/internal/rooms/cluster"
)

// Request is what a client asks of its session. The transport gives the fields their meaning.
type Request struct {
	Op     byte
	Number uint64
	Body   []byte
}

// Response is a session's answer.
type Response struct {
	Status uint16 // such as HTTP's; not 0
	Body   []byte
}

// A call is the id, Op, Number and Body. Its answer is Status and Body, or empty for ErrUnknown.
const (
	requestHead  = IDLength + 1 + 8
	responseHead = 2
)

var errMalformed = errors.New("the call for a session is malformed")

// Do has a session serve r, on whichever node it is, and waits for at most two minutes. It
// keeps r.Body. The error is ErrUnknown also if that node is gone. After any other error,
// the request may or may not have been served.
func (t *Table) Do(ctx context.Context, id string, r Request) (Response, error) {
	if len(id) != IDLength {
		return Response{}, ErrUnknown
	}
	owner := cluster.ID(id[:cluster.IDLength])
	if owner == t.node.ID() {
		return t.serve(ctx, id, r)
	}
	call := append(make([]byte, 0, requestHead+len(r.Body)), id...)
	call = append(binary.BigEndian.AppendUint64(append(call, r.Op), r.Number), r.Body...)
	answer, err := t.node.Call(ctx, owner, t.method, call)
	switch {
	case errors.Is(err, cluster.ErrGone), err == nil && len(answer) < responseHead:
		return Response{}, ErrUnknown
	case err != nil:
		return Response{}, err
	}
	return Response{binary.BigEndian.Uint16(answer), answer[responseHead:]}, nil
}

func (t *Table) serveCall(ctx context.Context, call []byte) (answer []byte, _ error) {
	if len(call) < requestHead {
		return nil, errMalformed
	}
	r := Request{Op: call[IDLength], Number: binary.BigEndian.Uint64(call[IDLength+1:]), Body: call[requestHead:]}
	if response, err := t.serve(ctx, string(call[:IDLength]), r); err == nil {
		answer = slices.Concat(binary.BigEndian.AppendUint16(nil, response.Status), response.Body)
	}
	return answer, nil
}
