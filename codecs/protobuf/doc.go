// Package protobuf reads and writes messages as Protocol Buffers envelopes.
//
// Handlers unmarshal into, and send, their own generated messages: anything but a
// proto.Message is an error. Clients wrap those in the [Envelope] of envelope.proto,
// in this directory, and ask for the format with the subprotocol "velaros-protobuf".
//
// A Context's Data returns the bytes of the envelope's data. Messages may nest 1,000 deep,
// and groups 10,000. A payload field that the schema declares with another wire type is an
// error, where protobuf alone would drop it. Undeclared fields pass.
//
// An error reply carries the Error of envelope.proto as its data, and is marked by its
// code, if it has one. To recognise those that have none, declare "string error = 1" in
// your reply messages, and one decode reads both.
package protobuf

// The file is registered under its full path, as a second "envelope.proto" in a
// program would panic at start-up.
//go:generate protoc -I pollmux/codecs/protobuf=. --go_out=. --go_opt=module=github.com/pollmux/pollmux/codecs/protobuf pollmux/codecs/protobuf/envelope.proto
