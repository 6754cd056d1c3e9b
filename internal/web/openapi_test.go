package web

import (
	"encoding"
	"maps"
	"net/http"
	"path"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/brd-mesh/brd/internal/api"
)

type description struct {
	Paths map[string]map[string]struct {
		Security    []any
		RequestBody content `yaml:"requestBody"`
		Responses   map[string]content
	}
	Components struct {
		Schemas       map[string]schema
		Responses     map[string]content
		RequestBodies map[string]content `yaml:"requestBodies"`
	}
}

type content struct {
	Ref     string `yaml:"$ref"`
	Content map[string]struct{ Schema schema }
}

type schema struct {
	Ref        string `yaml:"$ref"`
	Type       string
	Required   []string
	Properties map[string]schema
	Items      *schema
	Values     *schema  `yaml:"additionalProperties"`
	AllOf      []schema `yaml:"allOf"`
}

func readDescription(t *testing.T, r *rig) (d description) {
	t.Helper()
	if err := yaml.Unmarshal(r.ask("GET /brd/v1/openapi.yaml", "").Body.Bytes(), &d); err != nil {
		t.Fatal(err)
	}
	return d
}

func TestOpenAPIHasEachRoute(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	needsToken := map[string]bool{}
	for address, methods := range readDescription(t, r).Paths {
		for method, operation := range methods {
			needsToken[strings.ToUpper(method)+" "+address] = len(operation.Security) > 0
		}
	}
	for _, route := range r.routes() {
		if _, described := needsToken[route.pattern]; !described {
			t.Errorf("openapi.yaml lacks %s", route.pattern)
		}
	}
	for route, secured := range needsToken {
		if code := r.ask(route, "{}").Code; secured != (code == http.StatusUnauthorized) {
			t.Errorf("%s without the token: status %d, but openapi.yaml says that it needs one: %v", route, code, secured)
		}
		if answer := r.ask(route, "{}", r.issue(false)...); answer.Code != http.StatusOK && answer.Code != http.StatusBadRequest {
			t.Errorf("%s: status %d: %s", route, answer.Code, answer.Body)
		}
	}
}

func TestOpenAPIHasEachField(t *testing.T) {
	t.Parallel()
	d := readDescription(t, newRig(t))
	c := comparison{T: t, schemas: d.Components.Schemas, done: map[string]bool{}}
	const asJSON = "application/json"
	answers := map[string]any{
		"status": api.Status{}, "nodes": []api.Node{}, "topology": []api.Branch{}, "traffic": []traffic{}, "events": []event{},
		"ping": pingResult{}, "dataset": api.Datasets{}, "repair": api.Repaired{}, "commission": api.Commissioning{},
	}
	bodies := map[string]any{"ping": pingRequest{}, "commission": api.CommissionRequest{}}
	for address, methods := range d.Paths {
		family, _, _ := strings.Cut(strings.TrimPrefix(address, "/brd/v1/"), "/")
		for _, operation := range methods {
			if answer, isJSON := operation.Responses["200"].resolve(d.Components.Responses).Content[asJSON]; isJSON {
				c.compare(address, reflect.TypeOf(answers[family]), answer.Schema)
			}
			if body, isJSON := operation.RequestBody.resolve(d.Components.RequestBodies).Content[asJSON]; isJSON && bodies[family] != nil {
				c.compare(address, reflect.TypeOf(bodies[family]), body.Schema)
			}
		}
	}
	for name := range c.schemas {
		if !c.done[name] {
			t.Errorf("no route uses the schema %s", name)
		}
	}
}

func (c content) resolve(shared map[string]content) content {
	if c.Ref != "" {
		return shared[path.Base(c.Ref)]
	}
	return c
}

// comparison holds schemas against what encoding/json makes of Go's types.
type comparison struct {
	*testing.T
	schemas map[string]schema
	done    map[string]bool
}

// secretFields are empty in every answer over the listener.
var secretFields = []string{"Dataset.network_key", "Dataset.pskc", "Dataset.tlvs"}

func (c comparison) compare(place string, goType reflect.Type, s schema) {
	if goType.Kind() == reflect.Pointer {
		goType = goType.Elem()
	}
	if s.Ref != "" {
		place = path.Base(s.Ref)
		if c.done[place+" "+goType.String()] {
			return
		}
		c.done[place], c.done[place+" "+goType.String()], s = true, true, c.merge(c.schemas[place])
	}
	switch kind := jsonKind(goType); {
	case kind != s.Type:
		c.Errorf("openapi.yaml: %s has type %q, want %s", place, s.Type, kind)
	case kind == "array":
		c.compare(place+"[]", goType.Elem(), *s.Items)
	case goType.Kind() == reflect.Map:
		c.compare(place+"{}", goType.Elem(), *s.Values)
	case kind == "object":
		c.compareFields(place, goType, s)
	}
}

func (c comparison) merge(s schema) schema {
	if s.AllOf == nil {
		return s
	}
	merged := schema{Type: "object", Properties: map[string]schema{}}
	for _, part := range s.AllOf {
		if part.Ref != "" {
			part = c.schemas[path.Base(part.Ref)]
		}
		maps.Copy(merged.Properties, part.Properties)
		merged.Required = append(merged.Required, part.Required...)
	}
	return merged
}

func (c comparison) compareFields(place string, goType reflect.Type, s schema) {
	unmatched := maps.Clone(s.Properties)
	for _, field := range reflect.VisibleFields(goType) {
		name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		if field.Anonymous && name == "" || !field.IsExported() || name == "-" || slices.Contains(secretFields, place+"."+name) {
			continue
		}
		property, described := s.Properties[name]
		if delete(unmatched, name); !described {
			c.Errorf("openapi.yaml: %s lacks %s (%v)", place, name, field.Type)
			continue
		}
		if always := !strings.Contains(options, "omit"); always != slices.Contains(s.Required, name) {
			c.Errorf("openapi.yaml: %s.%s should be required: %v", place, name, always)
		}
		c.compare(place+"."+name, field.Type, property)
	}
	for name := range unmatched {
		c.Errorf("openapi.yaml: %s has %s, which %v lacks", place, name, goType)
	}
}

func jsonKind(t reflect.Type) string {
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.String, t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return "string"
	case t.Kind() == reflect.Bool:
		return "boolean"
	case zero.CanInt(), zero.CanUint():
		return "integer"
	case zero.CanFloat():
		return "number"
	case t.Kind() == reflect.Slice:
		return "array"
	default:
		return "object"
	}
}
