package api

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/mac"
)

// unimplemented embeds the interface under a name that is not also that of a method.
type unimplemented = Commissioner

// surveyor notes the question that it gets.
type surveyor struct {
	unimplemented
	asked string
}

func (*surveyor) NetworkNames() []string { return []string{"a"} }

func (*surveyor) ThreadNames() []string { return []string{"a"} }

func (*surveyor) Commissioner(string) (joining.Report, error) { return joining.Report{}, nil }

func (s *surveyor) AskForEnergy(_ string, mask uint32) error {
	s.asked = fmt.Sprintf("energy on %x", mask)
	return nil
}

func (s *surveyor) AskForPAN(_ string, pan mac.PANID, mask uint32) error {
	s.asked = fmt.Sprintf("%04x on %x", uint16(pan), mask)
	return nil
}

func TestSurveyRoutes(t *testing.T) {
	for _, c := range []struct{ route, body, asked, failure string }{
		{route: "energy", body: `{}`, asked: "energy on 7fff800"},
		{route: "energy", body: `{"channels": [15, 20]}`, asked: "energy on 108000"},
		{route: "energy", body: `{"channels": [27]}`, failure: "no channel 27"},
		{route: "pan-id", body: `{"pan_id": "0x12AB", "channels": [11]}`, asked: "12ab on 800"},
		{route: "pan-id", body: `{"pan_id": "0011"}`, asked: "0011 on 7fff800"},
		{route: "pan-id", body: `{"pan_id": "12345"}`, failure: "is no PAN ID"},
		{route: "pan-id", body: `{}`, failure: "is no PAN ID"},
	} {
		s, w := new(surveyor), httptest.NewRecorder()
		ctx := context.WithValue(t.Context(), ownerKey{}, true)
		request := httptest.NewRequestWithContext(ctx, http.MethodPost, basePath+"commission/"+c.route, strings.NewReader(c.body))
		WithCommissioning(http.NotFoundHandler(), s).ServeHTTP(w, request)
		if s.asked != c.asked || !strings.Contains(w.Body.String(), c.failure) || (w.Code == http.StatusBadRequest) != (c.failure != "") {
			t.Errorf("%s %s: asked %q, and answered %d %s", c.route, c.body, s.asked, w.Code, w.Body)
		}
	}
}
