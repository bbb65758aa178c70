// Package cluster tests what nodes do together on real brokers: calls, presence, Remove, Rooms and the admin API.
package cluster
