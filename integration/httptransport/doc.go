// Package httptransport tests the HTTP transport across nodes, on real brokers.
package httptransport
