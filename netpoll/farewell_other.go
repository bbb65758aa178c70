//go:build !linux || !(amd64 || arm64) || race || nopoll || simsockets

package netpoll

func (*Conn) sendFarewell(output []byte) []byte { return output }
