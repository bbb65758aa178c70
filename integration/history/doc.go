// Package history tests history, presence and members as clients see them: in one
// process, on Redis and on NATS.
package history
