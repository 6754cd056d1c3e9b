package sim

import (
	"fmt"
	"html"
	"math"
	"strings"
	"unicode/utf8"
)

// A plot brings its own background, as a page cannot tell an image its colours.
const (
	paper     = "#ffffff"
	ink       = "#1f2328"
	faintInk  = "#59636e"
	gridInk   = "#dfe3e8"
	fontSize  = 12
	charWidth = 7 // generous for a sans-serif font of that size
)

// Series differ in colour, marker and dashes, so that no reader depends on colour alone.
var (
	seriesColours = []string{"#0072b2", "#d55e00", "#00875f", "#9a4f96", "#8a6d00", "#444444", "#2b9fd9"}
	seriesDashes  = []string{"none", "7 3", "2 3", "9 3 2 3"}
	seriesMarkers = []string{
		"m-4 0a4 4 0 1 0 8 0a4 4 0 1 0 -8 0", "m-3.5 -3.5h7v7h-7z", "m0 -4.5l4.5 8h-9z", "m0 -5l5 5l-5 5l-5 -5z", "m0 4.5l4.5 -8h-9z",
	}
)

// canvas collects the elements of an SVG image.
type canvas struct{ body strings.Builder }

func (c *canvas) add(format string, args ...any) {
	c.body.WriteString(fmt.Sprintf(format, args...) + "\n")
}

// text is anchored at its start, middle or end.
func (c *canvas) text(at point, anchor, colour, text string) {
	c.add(`<text x="%.1f" y="%.1f" text-anchor="%s" fill="%s">%s</text>`, at.x, at.y+fontSize/3, anchor, colour, html.EscapeString(text))
}

func (c *canvas) line(from, to point, colour string) {
	c.add(`<path d="M%.1f %.1fL%.1f %.1f" stroke="%s"/>`, from.x, from.y, to.x, to.y, colour)
}

func seriesColour(series int) string { return seriesColours[series%len(seriesColours)] }

func (c *canvas) curve(points []point, series int) {
	texts := make([]string, len(points))
	for i, p := range points {
		texts[i] = fmt.Sprintf("%.1f,%.1f", p.x, p.y)
	}
	c.add(`<polyline points="%s" fill="none" stroke="%s" stroke-width="1.5" stroke-dasharray="%s"/>`,
		strings.Join(texts, " "), seriesColour(series), seriesDashes[series%len(seriesDashes)])
}

func (c *canvas) marker(at point, series int) {
	c.add(`<path d="M%.1f %.1f%s" fill="%s"/>`, at.x, at.y, seriesMarkers[series%len(seriesMarkers)], seriesColour(series))
}

// errorBar is upright or level, with a cap at each end.
func (c *canvas) errorBar(from, to point, series int) {
	if from == to {
		return
	}
	end := "m-3 0h6m-3 0"
	if from.y == to.y {
		end = "m0 -3v6m0 -3"
	}
	c.add(`<path class="ci" d="M%.1f %.1f%sL%.1f %.1f%s" fill="none" stroke="%s"/>`,
		from.x, from.y, end, to.x, to.y, end, seriesColour(series))
}

func (c *canvas) document(title string, size point) string {
	var out canvas
	out.add(`<svg xmlns="http://www.w3.org/2000/svg" width="%.0[1]f" height="%.0[2]f" viewBox="0 0 %.0[1]f %.0[2]f" `+
		`role="img" font-family="sans-serif" font-size="%[3]d">`, size.x, size.y, fontSize)
	out.add(`<title>%s</title>`, html.EscapeString(title))
	out.add(`<rect width="100%%" height="100%%" rx="6" fill="%s"/>`, paper)
	out.add(`<text x="%d" y="26" font-size="15" font-weight="bold" fill="%s">%s</text>`, pageMargin, ink, html.EscapeString(title))
	out.add(`%s</svg>`, c.body.String())
	return out.body.String()
}

func textWidth(text string) float64 { return float64(utf8.RuneCountInString(text) * charWidth) }

// axis maps values to pixels.
type axis struct{ low, high, step float64 }

// newAxis covers low to high with about five round steps.
func newAxis(low, high float64) axis {
	if high <= low {
		high = low + 1
	}
	step := math.Pow10(int(math.Floor(math.Log10((high - low) / 5))))
	for _, factor := range [...]float64{1, 2, 5, 10} {
		if (high-low)/(step*factor) <= 6 {
			step *= factor
			break
		}
	}
	return axis{math.Floor(tidy(low/step)) * step, math.Ceil(tidy(high/step)) * step, step}
}

func (a axis) ticks() (ticks []float64) {
	for i := range int(math.Round((a.high-a.low)/a.step)) + 1 {
		ticks = append(ticks, a.low+float64(i)*a.step)
	}
	return ticks
}

// place stops at the axis's ends, since an interval may reach past what is possible.
func (a axis) place(value, from, to float64) float64 {
	return from + (to-from)*min(max((value-a.low)/(a.high-a.low), 0), 1)
}
