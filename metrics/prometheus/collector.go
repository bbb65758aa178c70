// Package prometheus exports what a router does as Prometheus metrics.
//
// [NewCollector] reads [router.Router.Stats] once per scrape and adds nothing to
// the handling of a message. [NewMiddleware] times each message, by route and
// outcome. No label takes a client's text.
package prometheus

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pollmux/pollmux/router"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("pollmux_"+name, help, labels, nil)
}

var (
	connections = describe("connections", "Open WebSocket connections.")
	fallback    = describe("fallback_connections", "Open connections that are served by goroutines instead of the event loop.")
	perWorker   = describe("worker_connections", "Open connections on each worker.", "worker")
	blocked     = describe("blocked_handlers", "Handlers that are running off the event loop because they blocked.")
	queued      = describe("queued_bytes", "Bytes held in write queues, waiting messages and unfinished messages.")
	rooms       = describe("rooms", "Rooms with a member in this process.")
	unheard     = describe("unheard_rooms", "Rooms with a member in this process that cannot hear the broker now.")
	accepted    = describe("accepted_total", "Connections accepted.")
	refused     = describe("refused_handshakes_total", "Handshakes that the router refused.")
	messagesIn  = describe("received_messages_total", "Messages received.")
	messagesOut = describe("sent_messages_total", "Messages sent; a publish counts once per member.")
	bytesIn     = describe("received_bytes_total", "Bytes of messages received, without framing or compression.")
	bytesOut    = describe("sent_bytes_total", "Bytes of messages sent, without framing or compression.")
	dropped     = describe("dropped_messages_total", "Messages that a close or a shutdown kept from their handlers.")
	handoffs    = describe("handoffs_total", "Times that a blocked handler gave its event loop to another goroutine.")
	closes      = describe("closes_total", "Connections closed, by close code.", "code")
)

// closeLabels names every key that Stats.Closes can have. All are always exported,
// because rate() misses the first increase of a series that did not start at zero.
var closeLabels = func() map[router.Status]string {
	labels := map[router.Status]string{3000: "3xxx", 4000: "4xxx"}
	for code := router.StatusNormalClosure; code <= router.StatusTLSHandshake; code++ {
		labels[code] = strconv.Itoa(int(code))
	}
	return labels
}()

type collector struct{ ws *router.Router }

// NewCollector returns a collector of the statistics of ws. To register several
// routers, label each with [prometheus.WrapRegistererWith].
func NewCollector(ws *router.Router) prometheus.Collector {
	if ws == nil {
		panic("pollmux: NewCollector needs a router, got nil")
	}
	return collector{ws}
}

func (collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{
		connections, fallback, perWorker, blocked, queued, rooms, unheard,
		accepted, refused, messagesIn, messagesOut, bytesIn, bytesOut, dropped, handoffs, closes,
	} {
		out <- desc
	}
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	gauge := func(desc *prometheus.Desc, value int, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
	}
	counter := func(desc *prometheus.Desc, value uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), labels...)
	}

	stats := c.ws.Stats()
	gauge(connections, stats.Connections)
	gauge(fallback, stats.Fallback)
	gauge(blocked, stats.BlockedHandlers)
	gauge(queued, stats.QueuedBytes)
	gauge(rooms, stats.Rooms)
	gauge(unheard, stats.UnheardRooms)
	for worker, count := range stats.PerWorker {
		gauge(perWorker, count, strconv.Itoa(worker))
	}
	counter(accepted, stats.Accepted)
	counter(refused, stats.Refused)
	counter(messagesIn, stats.MessagesIn)
	counter(messagesOut, stats.MessagesOut)
	counter(bytesIn, stats.BytesIn)
	counter(bytesOut, stats.BytesOut)
	counter(dropped, stats.Dropped)
	counter(handoffs, stats.Handoffs)
	for code, label := range closeLabels {
		counter(closes, stats.Closes[code], label)
	}
}
