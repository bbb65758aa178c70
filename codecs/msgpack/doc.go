// Package msgpack reads and writes messages as MessagePack envelopes: maps with
// the keys id, path and data, as in package json.
//
// The payload is data when that key is present, and otherwise the whole envelope.
// It is converted by github.com/vmihailenco/msgpack/v5, with the struct tag
// "msgpack", once its depth and every length it claims have been checked.
// A field that has no such tag and is tagged `json:"-"` is neither sent nor set.
//
// Clients ask for this format with the subprotocol "velaros-msgpack".
//
// # Hidden fields
//
// A hidden field stays hidden however deep it lies in the payload. In a struct sent with
// as_array it keeps its place, as nil. A type that encodes itself decides what to send, and
// MarshalJSON has no effect here.
//
// To find hidden fields, the codec looks into each struct type once, and tries any function
// that was given to msgpack.Register for it on an empty value. Such a function for a slice
// or map type is not used if the elements can hold a hidden field or an interface, or to
// decode a long one: give that type the methods EncodeMsgpack and DecodeMsgpack instead.
//
// # Details
//
// The envelope's keys are case-sensitive; nil and the array [id, path] also pass. Strings
// may be str or bin. Zero bytes after the envelope are ignored, so a JavaScript client may
// send encode(message).buffer. A numeric id comes back with its value: an integer in its
// shortest form, a float as float 64. Nesting may be 1,000 deep. A long slice or map grows
// only as its elements prove to fit.
//
// Three of the library's rules can surprise:
//   - JavaScript sends fractions as float 64, which a float32 field refuses. Use float64.
//   - An integer too large for its field wraps around. Decode into int64 and check the
//     range.
//   - A value that refers to itself, other than through a hidden field, overflows the stack
//     when sent.
package msgpack
