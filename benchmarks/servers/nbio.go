//go:build linux

package servers

import (
	"net"
	"net/http"

	"github.com/lesismal/llib/std/crypto/tls"
	"github.com/lesismal/nbio/logging"
	"github.com/lesismal/nbio/nbhttp"
	"github.com/lesismal/nbio/nbhttp/websocket"
)

// releaseNBIODefaults stops the engine that nbio makes when it is imported. No
// server uses it, and each would pay for scanning its megabyte in every collection.
func releaseNBIODefaults() {
	logging.SetLevel(logging.LevelNone)        // it logs to standard output
	websocket.DefaultEngine.Engine.NPoller = 0 // none was started, and Stop would look for them
	websocket.DefaultEngine.Stop()
	websocket.DefaultEngine = nil
}

// startNBIO runs it on its own pollers and HTTP parser. Payloads go back to its
// pool, and handlers run on the poller, which costs less than its task pool,
// unless they block.
func startNBIO(spec Spec) (string, error) {
	respond := newResponder(spec)
	upgrader := websocket.NewUpgrader()
	upgrader.KeepaliveTime = 0 // no timer to reset on each message
	upgrader.EnableCompression(spec.Deflate)
	upgrader.OnMessage(func(conn *websocket.Conn, kind websocket.MessageType, message []byte) {
		_ = conn.WriteMessage(kind, respond(message))
	})

	ln, err := net.Listen("tcp", anyLoopbackPort)
	if err != nil {
		return "", err
	}
	config := nbhttp.Config{
		Network:                      "tcp",
		Listen:                       func(string, string) (net.Listener, error) { return ln, nil },
		IOMod:                        nbhttp.IOModNonBlocking,
		ReleaseWebsocketPayload:      true,
		MaxWebsocketFramePayloadSize: 1 << 20,
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = upgrader.Upgrade(w, r, nil)
		}),
	}
	if spec.Sleep == 0 && spec.Work.Redis == "" && spec.Work.MissOneIn == 0 {
		config.ServerExecutor = func(task func()) { task() }
	}
	if spec.Cert == "" {
		config.Addrs = []string{ln.Addr().String()}
	} else {
		pair, err := tls.X509KeyPair([]byte(spec.Cert), []byte(spec.Key))
		if err != nil {
			return "", err
		}
		config.AddrsTLS = []string{ln.Addr().String()}
		config.TLSConfig = &tls.Config{Certificates: []tls.Certificate{pair}}
	}
	upgrader.Engine = nbhttp.NewEngine(config)
	return ln.Addr().String(), upgrader.Engine.Start()
}
