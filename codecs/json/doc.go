// Package json reads and writes messages as JSON envelopes:
//
//	in:  {"id": "7", "path": "/items/3", "data": {"name": "pen"}}
//	out: {"data": {"name": "pen"}, "id": "7"}
//
// The envelope is checked in one pass that copies nothing. The payload, which is
// data when that key is present and otherwise the whole envelope, is decoded only
// when a handler calls Unmarshal. Payloads follow the rules of encoding/json.
//
// Clients ask for this format with the subprotocol "velaros-json".
//
// # Details
//
// Keys match in any order and case, with any white space and escapes. A UTF-8 byte-order
// mark is skipped, and a numeric id comes back digit for digit. Nesting may be 10,000 deep.
// Decoded values never point into the frame, so they are safe to keep.
//
// JSON must be UTF-8, in a binary frame too. Under compat/velaros, invalid bytes in a
// string become U+FFFD, as they always do in what the server sends.
//
// An envelope with no key but id and path sets no field, except under compat/velaros.
// Beside a path, or in the answer to a request, event is a field of the payload like any
// other.
//
// A few exact types have a shape of their own as data, here and in MessagePack:
//
//	"hi"                    {"message":"hi"}
//	Error("no")             {"error":"no"}
//	FieldError{"f", "bad"}  {"error":"Validation error","fields":[{"f":"bad"}]}, also for a slice
//	nil                     left out
//
// # Speed
//
// Payloads go through goccy/go-json, and a seeded differential test holds its results to
// those of encoding/json. segmentio/encoding is as fast, but differs on time.Duration,
// omitzero, short arrays and the case of non-ASCII keys.
//
// Splitting an envelope allocates nothing, unless a key, the id, the path or the event has
// an escape. Without [WithLibrary], the codec encodes a flat struct itself, which is faster
// and gives the same bytes. A flat struct has only string, boolean and number fields, no
// embedding, no marshalling methods, and no tag option but omitempty. The package's
// benchmarks compare the ways.
package json
