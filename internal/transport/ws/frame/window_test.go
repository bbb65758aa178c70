package frame_test

import (
	"bytes"
	"compress/flate"
	"encoding/hex"
	"fmt"
	"io"
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/internal/transport/ws/frame"
)

// inflateInZlib reads lines of "bits hex". zlib holds a distance against its window
// only when it reaches past the output of the current call, hence the small chunks.
const inflateInZlib = `
const zlib = require("node:zlib");
for (const line of require("node:fs").readFileSync(0, "utf8").trim().split("\n")) {
  const [bits, packed] = line.split(" ");
  const options = { windowBits: Number(bits), chunkSize: 64, finishFlush: zlib.constants.Z_SYNC_FLUSH };
  try {
    console.log(zlib.inflateRawSync(Buffer.from(packed + "0000ffff", "hex"), options).length);
  } catch (error) {
    console.log(error.message);
  }
}`

// repeating returns size bytes of letters that repeat with the given period and no shorter.
func repeating(period, size int) []byte {
	random, text := rand.New(rand.NewPCG(1, uint64(period))), make([]byte, size)
	for i := range text {
		if text[i] = 'a' + byte(random.IntN(26)); i >= period {
			text[i] = text[i-period]
		}
	}
	return text
}

func TestCompressedMessagesKeepWithinTheWindow(t *testing.T) {
	var lines, want strings.Builder
	for window := frame.Window(8); window <= frame.FullWindow; window++ {
		for _, period := range []int{100, 1 << window, 1<<window + 1, 1<<window + 70, 3 << window} {
			for _, size := range []int{max(1<<window, 512), 4*period + 512, 70_000} {
				text := repeating(period, size)
				packed := window.Deflate(text)
				if packed == nil {
					continue
				}
				back, _ := io.ReadAll(flate.NewReader(bytes.NewReader(append(packed.B, 0, 0, 0xff, 0xff))))
				if !bytes.Equal(back, text) || period == 100 && len(packed.B) > size/2 {
					t.Fatalf("window %d, period %d: %d bytes packed to %d, and %d came back", window, period, size, len(packed.B), len(back))
				}
				fmt.Fprintln(&lines, window, hex.EncodeToString(packed.B))
				fmt.Fprintln(&want, size)
			}
		}
	}
	fmt.Fprintln(&lines, 9, hex.EncodeToString(frame.FullWindow.Deflate(repeating(600, 4000)).B))
	fmt.Fprintln(&want, "invalid distance too far back")

	node := exec.CommandContext(t.Context(), need.Program(t, "node"), "-e", inflateInZlib)
	node.Stdin = strings.NewReader(lines.String())
	if got, err := node.CombinedOutput(); err != nil || string(got) != want.String() {
		t.Errorf("zlib gave %v\n%s\nwant\n%s", err, got, &want)
	}
}
