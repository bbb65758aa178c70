//go:build !(linux || darwin || freebsd || netbsd || openbsd || dragonfly)

package netpoll

// These kernels are not asked, so only a write that returns shows progress.

func readSendQueue(int) sendQueue { return guessSendQueue(0) }
func peerWindow(int) int          { return 0 }
func hangUps(int) readiness       { return 0 }
func writeError(int) error        { return nil }
func isOrderlyClose(error) bool   { return false }
func isReset(error) bool          { return false }
