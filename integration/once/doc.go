// Package once tests the whole way of a retried request: through either client, a keyed publish and
// a broker, to every follower once, while links are cut and a node is killed.
package once
