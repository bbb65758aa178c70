package server

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/pollmux/pollmux/internal/rooms"
)

const statsMethod = "stats"

// Report is what a node says of itself.
type Report struct {
	ID     string          `json:"id"`
	Host   string          `json:"host"`
	Uptime float64         `json:"uptime"` // in seconds
	Stats  json.RawMessage `json:"stats"`
}

// OfferStats lets every node ask for this one's Report.
func (s *Server) OfferStats(stats func() any) {
	node := s.Hub().Node()
	node.Handle(statsMethod, func(context.Context, []byte) ([]byte, error) {
		encoded, err := json.Marshal(stats())
		if err != nil {
			return nil, err
		}
		host, _ := os.Hostname() // the ID tells nodes apart without it
		return json.Marshal(Report{string(node.ID()), host, node.Uptime().Seconds(), encoded})
	})
}

// Reports returns those of all live nodes, sorted by ID. Beside an error, it returns those that came.
func (s *Server) Reports(ctx context.Context) ([]Report, error) {
	answers, err := rooms.CallAll(ctx, []*rooms.Hub{s.Hub()}, statsMethod, nil)
	reports := make([]Report, 0, len(answers))
	for _, a := range answers {
		var report Report
		if malformed := json.Unmarshal(a.Body, &report); malformed != nil {
			err = errors.Join(err, fmt.Errorf("pollmux: node %s: %w", a.Node, malformed))
		} else {
			reports = append(reports, report)
		}
	}
	return reports, err
}
