// Package msgpack reads and writes messages as MessagePack envelopes: maps with
// the keys id, path and data, as in package json.
//
// The payload is data when that key is present, and otherwise the whole envelope.
// It is converted by github.com/vmihailenco/msgpack/v5, with the struct tag
// "msgpack", once its depth and every length it claims have been checked.
// A field that has no such tag and is tagged `json:"-"` is neither sent nor set.
//
// Clients ask for this format with the subprotocol "velaros-msgpack".
package msgpack
