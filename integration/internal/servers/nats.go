package servers

import (
	"context"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/internal/rooms/cluster"
)

// NATS is a nats-server in the test's process.
type NATS struct {
	// Options are read by each Start.
	Options natsserver.Options
	Running *natsserver.Server
	t       testing.TB
}

// NATSHasBatches says whether the server's version is one that is read by direct gets.
func NATSHasBatches() bool { return natsserver.VERSION >= "2.12" }

// StartNATS chooses the address, and the directory if options have JetStream.
func StartNATS(t testing.TB, options natsserver.Options) *NATS {
	options.Host, options.Port, options.NoSigs, options.NoLog = "127.0.0.1", freePort(t), true, true
	if options.JetStream && options.StoreDir == "" {
		options.StoreDir = t.TempDir()
	}
	s := &NATS{t: t, Options: options}
	s.Start()
	t.Cleanup(s.Kill)
	return s
}

// StartNATSCluster starts three servers with JetStream, and waits until they can keep a
// stream together. Now and then servers of version 2.10 never get so far, and are replaced.
func StartNATSCluster(t testing.TB) []*NATS {
	for patience := 5 * time.Second; patience < 2*Patience; patience *= 2 {
		cluster := startThreeNATS(t)
		if formsWithin(patience, cluster) {
			return cluster
		}
		for _, s := range cluster {
			s.Kill()
		}
	}
	t.Fatal("no cluster of NATS servers has formed")
	return nil
}

func startThreeNATS(t testing.TB) (cluster []*NATS) {
	ports := []int{freePort(t), freePort(t), freePort(t)}
	var routes []*url.URL
	for _, port := range ports {
		routes = append(routes, &url.URL{Scheme: "nats", Host: loopback(port)})
	}
	for i, port := range ports {
		cluster = append(cluster, StartNATS(t, natsserver.Options{
			ServerName: "n" + strconv.Itoa(i), JetStream: true, Routes: routes,
			Cluster: natsserver.ClusterOpts{Name: "test", Host: "127.0.0.1", Port: port},
		}))
	}
	return cluster
}

func formsWithin(patience time.Duration, cluster []*NATS) bool {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	for !slices.ContainsFunc(cluster, func(s *NATS) bool { return len(s.Running.JetStreamClusterPeers()) == len(cluster) }) {
		if time.Sleep(10 * time.Millisecond); ctx.Err() != nil {
			return false
		}
	}
	conn := cluster[0].Client()
	defer conn.Close()
	js, err := jetstream.New(conn)
	must(cluster[0].t, err)
	if _, err = js.CreateStream(ctx, jetstream.StreamConfig{Name: "probe", Replicas: len(cluster)}); err == nil {
		err = js.DeleteStream(ctx, "probe")
	}
	return err == nil
}

// StartNATSLeaf starts a server with JetStream in the domain "hub", and a leaf of it.
// The leaf has JetStream too, in the domain "leaf", if leafOptions say so.
func StartNATSLeaf(t testing.TB, leafOptions natsserver.Options) (hub, leaf *NATS) {
	port := freePort(t)
	hub = StartNATS(t, natsserver.Options{ServerName: "hub", JetStream: true, JetStreamDomain: "hub",
		LeafNode: natsserver.LeafNodeOpts{Host: "127.0.0.1", Port: port}})
	leafOptions.ServerName = "leaf"
	if leafOptions.JetStream {
		leafOptions.JetStreamDomain = "leaf"
	}
	leafOptions.LeafNode.Remotes = []*natsserver.RemoteLeafOpts{{URLs: []*url.URL{{Scheme: "nats", Host: loopback(port)}}}}
	leaf = StartNATS(t, leafOptions)
	conn := leaf.Client()
	Eventually(t, "the leaf reaches the hub's JetStream", func() bool {
		_, err := conn.Request("$JS.hub.API.INFO", nil, time.Second)
		return err == nil
	})
	return hub, leaf
}

// URL is where clients connect.
func (s *NATS) URL() string { return "nats://" + loopback(s.Options.Port) }

func (s *NATS) Start() {
	s.t.Helper()
	Eventually(s.t, "nats-server listens", func() bool {
		var err error
		s.Running, err = natsserver.NewServer(s.Options.Clone())
		must(s.t, err)
		if s.Running.Start(); s.Running.Addr() == nil {
			s.Kill()
			return false
		}
		return true
	})
}

func (s *NATS) Kill() {
	s.Running.Shutdown()
	s.Running.WaitForShutdown()
}

// Client returns a connection that reconnects quickly and for ever.
func (s *NATS) Client(options ...natsgo.Option) *natsgo.Conn {
	return ConnectNATS(s.t, s.URL(), options...)
}

// ConnectNATS is NATS.Client for any address that the test listens on.
func ConnectNATS(t testing.TB, url string, options ...natsgo.Option) *natsgo.Conn {
	conn, err := natsgo.Connect(url, append([]natsgo.Option{
		natsgo.MaxReconnects(-1), natsgo.Timeout(Patience),
		natsgo.ReconnectWait(10 * time.Millisecond), natsgo.ReconnectJitter(0, 0),
		natsgo.ErrorHandler(func(*natsgo.Conn, *natsgo.Subscription, error) {}),
	}, options...)...)
	must(t, err)
	t.Cleanup(conn.Close)
	return conn
}

func (s *NATS) Connect(prefix string) broker.Broker {
	if prefix == "" {
		return nats.New(s.Client())
	}
	return nats.New(s.Client(), nats.WithPrefix(prefix))
}

func (s *NATS) Subscriptions() (count int) {
	report, err := s.Running.Connz(&natsserver.ConnzOptions{Subscriptions: true})
	must(s.t, err)
	for _, conn := range report.Conns {
		for _, subject := range conn.Subs {
			if name, ok := strings.CutPrefix(subject, "pollmux."); ok && !cluster.IsChannel(name) {
				count++
			}
		}
	}
	return count
}

func (s *NATS) PublishRaw(room, data string) {
	conn := s.Client()
	must(s.t, conn.Publish("pollmux."+room, []byte(data)))
	must(s.t, conn.Flush())
}

// Stream returns the stream of the default prefix, which exists once a log was used.
func (s *NATS) Stream() jetstream.Stream {
	js, err := jetstream.New(s.Client())
	must(s.t, err)
	stream, err := js.Stream(s.t.Context(), "pollmux-log")
	must(s.t, err)
	return stream
}

func (s *NATS) DeleteLog(room string) {
	must(s.t, s.Stream().Purge(s.t.Context(), jetstream.WithPurgeSubject("pollmux-log."+room)))
}
