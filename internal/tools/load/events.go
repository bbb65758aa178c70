package load

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net"
	"net/http"
)

// openEvents asks for Server-Sent Events, and returns the bytes read beyond the head.
// It speaks HTTP/1.0, as nginx does, so that the body has no chunks.
func (d *dialer) openEvents(stream net.Conn) ([]byte, error) {
	if _, err := stream.Write(d.eventsRequest); err != nil {
		return nil, err
	}
	reader := readers.Get().(*bufio.Reader)
	defer readers.Put(reader)
	reader.Reset(io.LimitReader(stream, maxResponseBytes))
	response, err := http.ReadResponse(reader, nil)
	if err != nil {
		return nil, fmt.Errorf("reading the head of the event stream: %w", err)
	}
	if kind, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type")); response.StatusCode != http.StatusOK || kind != "text/event-stream" {
		return nil, fmt.Errorf("expected an event stream, got %s with the type %q", response.Status, kind)
	}
	early, err := reader.Peek(reader.Buffered())
	return bytes.Clone(early), err
}

// parseEvents takes each line of data for a message, and returns the start of the next line.
// A JSON string stands for its contents.
func (c *conn) parseEvents(data []byte) (rest []byte) {
	for !c.closed {
		line, after, whole := bytes.Cut(data, []byte("\n"))
		if !whole {
			break
		}
		data = after
		if value, isData := bytes.CutPrefix(bytes.TrimSuffix(line, []byte("\r")), []byte("data:")); isData {
			c.loop.traffic.receive(c, unquoted(bytes.TrimPrefix(value, []byte(" "))))
		}
	}
	if len(data) > maxIncoming {
		c.onEnd(fmt.Errorf("the server sent a line of over %d bytes", maxIncoming))
	}
	return data
}

func unquoted(value []byte) []byte {
	var text string
	switch last := len(value) - 1; {
	case last < 1 || value[0] != '"' || value[last] != '"':
	case bytes.IndexByte(value, '\\') < 0:
		return value[1:last]
	case json.Unmarshal(value, &text) == nil:
		return []byte(text)
	}
	return value
}
