// Package client connects to a pollmux server that uses the JSON codec, and stays
// connected. [Client] is for Go programs. [Handler] serves the same client in
// JavaScript, so that a page can import it with no build step; this folder is also
// its npm package, with the sources in js.
//
// A Client's hooks and listeners run one at a time on a goroutine of the client,
// in the order of arrival. They may call any of its methods, Request included.
// Only Prepare, ShouldReconnect, OnOpen and OnRequest run beside them.
package client
