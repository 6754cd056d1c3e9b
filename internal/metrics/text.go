package metrics

import (
	"bufio"
	"strconv"
	"strings"
)

// text writes Prometheus's text format, version 0.0.4. A family's samples must follow its heading.
type text struct {
	out *bufio.Writer
	// heading waits for the family's first sample.
	name, heading string
}

func (t *text) gauge(name, help string)   { t.family(name, "gauge", help) }
func (t *text) counter(name, help string) { t.family(name, "counter", help) }

func (t *text) family(name, kind, help string) {
	t.name, t.heading = name, "# HELP "+name+" "+help+"\n# TYPE "+name+" "+kind+"\n"
}

var escaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// sample takes each label as its name and then its value.
func (t *text) sample(value float64, labels ...string) {
	t.write(t.heading, t.name)
	t.heading = ""
	opening := "{"
	for i := 0; i < len(labels); i += 2 {
		// One byte that is not UTF-8 would make Prometheus refuse the whole scrape.
		t.write(opening, labels[i], `="`, escaper.Replace(strings.ToValidUTF8(labels[i+1], "\uFFFD")), `"`)
		opening = ","
	}
	if len(labels) > 0 {
		t.write("}")
	}
	t.write(" ", strconv.FormatFloat(value, 'f', -1, 64), "\n")
}

func (t *text) write(parts ...string) {
	for _, part := range parts {
		_, _ = t.out.WriteString(part) // fails only if the client has left
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
