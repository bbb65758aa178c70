// Package metrics tests what the Prometheus collector shows while a real broker fails.
package metrics
