package sim

import (
	"math"
	"slices"
	"strconv"
)

// The layout, in pixels.
const (
	pageMargin  = 16
	lineHeight  = 20
	panelWidth  = 330
	panelHeight = 230
	rowsWidth   = 360
)

// chart draws one metric of the cases that have it.
type chart struct {
	canvas
	metric           metric
	results          []result
	values           axis
	series, settings []string
	sizes            []int
	size             point // of what is drawn so far
}

// plot draws lines over the number of nodes if that varies, and otherwise a row for each case.
func (r *Report) plot(m metric) string {
	c := chart{metric: m, size: point{textWidth(m.title)*1.3 + pageMargin, 26}}
	low, high := math.Inf(1), 0.0
	for _, result := range r.results {
		if result.estimates[m.key].count == 0 {
			continue
		}
		c.results = append(c.results, result)
		c.series, c.settings = appendNew(c.series, result.label.series), appendNew(c.settings, result.label.setting)
		c.sizes = appendNew(c.sizes, result.topology.nodes)
		_, from, to := c.interval(result)
		low, high = min(low, from), max(high, to)
	}
	if m.share {
		c.values = newAxis(min(max(low, 0), 99), 100)
	} else {
		c.values = newAxis(0, high)
	}
	c.note(r.caption())
	c.note(inCommon(r.cases))
	if len(c.sizes) > 1 {
		c.drawPanels()
	} else {
		c.drawRows()
	}
	return c.document(m.title, point{c.size.x + pageMargin, c.size.y + pageMargin})
}

func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

func (c *chart) interval(r result) (mean, from, to float64) {
	e, scale := r.estimates[c.metric.key], c.metric.scale
	return scale(e.mean), scale(e.mean - e.margin), scale(e.mean + e.margin)
}

// extend makes room for something drawn up to x and y.
func (c *chart) extend(x, y float64) { c.size = point{max(c.size.x, x), max(c.size.y, y)} }

func (c *chart) note(text string) {
	if text != "" {
		c.extend(pageMargin+textWidth(text), c.size.y+lineHeight*0.85)
		c.text(point{pageMargin, c.size.y}, "start", faintInk, text)
	}
}

func (c *chart) drawRows() {
	var left float64
	for _, r := range c.results {
		left = max(left, textWidth(r.label.String())+2*pageMargin)
	}
	right, top := left+rowsWidth, c.size.y+lineHeight
	bottom := top + float64(len(c.results))*lineHeight
	for _, tick := range c.values.ticks() {
		x := c.values.place(tick, left, right)
		c.line(point{x, top}, point{x, bottom}, gridInk)
		c.text(point{x, bottom + lineHeight/2}, "middle", faintInk, formatNumber(tick))
	}
	for i, r := range c.results {
		y, series := top+(float64(i)+0.5)*lineHeight, slices.Index(c.series, r.label.series)
		at := func(value float64) point { return point{c.values.place(value, left, right), y} }
		mean, from, to := c.interval(r)
		c.text(point{left - pageMargin, y}, "end", ink, r.label.String())
		c.errorBar(at(from), at(to), series)
		c.marker(at(mean), series)
		figure := c.metric.format(r.estimates[c.metric.key])
		c.text(point{right + pageMargin, y}, "start", ink, figure)
		c.extend(right+pageMargin+textWidth(figure), bottom+lineHeight/2)
	}
}

func (c *chart) drawPanels() {
	slices.Sort(c.sizes)
	width := float64(panelWidth)
	for _, setting := range c.settings {
		width = max(width, textWidth(setting)+2*pageMargin)
	}
	// Settings come sorted by topology, so two topologies stand side by side.
	columns := min(len(c.settings), 2)
	rows := (len(c.settings) + columns - 1) / columns
	c.extend(pageMargin+float64(columns)*width, c.size.y+lineHeight/4)
	c.drawLegend()
	top := c.size.y + lineHeight
	for i, setting := range c.settings {
		c.drawPanel(setting, point{pageMargin + float64(i/rows)*width, top + float64(i%rows)*panelHeight}, width)
	}
}

func (c *chart) drawLegend() {
	const sampleWidth = 30
	x := c.size.x
	for series, name := range c.series {
		width := sampleWidth + textWidth(name) + pageMargin
		if x+width > c.size.x {
			x = pageMargin
			c.extend(x+width, c.size.y+lineHeight)
		}
		y := c.size.y
		c.curve([]point{{x, y}, {x + sampleWidth, y}}, series)
		c.marker(point{x + sampleWidth/2, y}, series)
		c.text(point{x + sampleWidth + 5, y}, "start", ink, name)
		x += width
	}
}

func (c *chart) drawPanel(setting string, corner point, width float64) {
	left, right := corner.x+max(textWidth(formatNumber(c.values.high)), 28)+8, corner.x+width-pageMargin
	top, bottom := corner.y+1.3*lineHeight, corner.y+panelHeight-2.2*lineHeight
	c.extend(right, bottom+1.5*lineHeight)
	c.text(point{(left + right) / 2, corner.y + lineHeight/2}, "middle", ink, setting)
	for _, tick := range c.values.ticks() {
		y := c.values.place(tick, bottom, top)
		c.line(point{left, y}, point{right, y}, gridInk)
		c.text(point{left - 6, y}, "end", faintInk, formatNumber(tick))
	}
	across := axis{low: float64(c.sizes[0]), high: float64(c.sizes[len(c.sizes)-1])}
	place := func(nodes int) float64 { return across.place(float64(nodes), left+pageMargin, right-pageMargin) }
	var taken float64
	for _, nodes := range c.sizes {
		if text := strconv.Itoa(nodes); place(nodes)-textWidth(text)/2 > taken {
			c.text(point{place(nodes), bottom + 0.7*lineHeight}, "middle", faintInk, text)
			taken = place(nodes) + textWidth(text)/2 + 4
		}
	}
	c.text(point{(left + right) / 2, bottom + 1.4*lineHeight}, "middle", faintInk, "nodes")

	for series, name := range c.series {
		// Series with the same values would hide each other.
		shift := (float64(series) - float64(len(c.series)-1)/2) * min(4, 20/float64(len(c.series)))
		var points []point
		for _, nodes := range c.sizes {
			i := slices.IndexFunc(c.results, func(r result) bool {
				return r.topology.nodes == nodes && r.label.setting == setting && r.label.series == name
			})
			if i < 0 {
				continue
			}
			at := func(value float64) point { return point{place(nodes) + shift, c.values.place(value, bottom, top)} }
			mean, from, to := c.interval(c.results[i])
			c.errorBar(at(from), at(to), series)
			c.marker(at(mean), series)
			points = append(points, at(mean))
		}
		c.curve(points, series)
	}
}
