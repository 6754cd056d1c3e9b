package endurance

import (
	"reflect"
	"strings"
	"testing"
	"unsafe"
)

// sizes counts the entries of every map and slice that a value leads to, by the field that holds them.
// It needs no list of tables, so it also finds one that is added later.
type sizes map[string]int

func sizesOf(value any) sizes {
	w := walker{sizes: sizes{}, seen: map[visit]bool{}}
	w.walk(reflect.ValueOf(value), "")
	return w.sizes
}

type visit struct {
	at   unsafe.Pointer
	kind reflect.Type
}

type walker struct {
	sizes sizes
	seen  map[visit]bool
}

// surroundings belong to the simulation, and lead to the other nodes.
var surroundings = []string{"air.", "simnet.", "slog.", "loop.", "mesh.memoryStore"}

func (w walker) walk(v reflect.Value, field string) {
	switch v.Kind() {
	case reflect.Pointer:
		if at := (visit{v.UnsafePointer(), v.Type()}); !v.IsNil() && !w.seen[at] {
			w.seen[at] = true
			w.sizes["each "+v.Type().String()]++ // for linked lists
			w.walk(v.Elem(), field)
		}
	case reflect.Interface:
		w.walk(v.Elem(), field)
	case reflect.Struct:
		name, _, _ := strings.Cut(v.Type().String(), "[")
		for _, foreign := range surroundings {
			if strings.HasPrefix(name, foreign) {
				return
			}
		}
		for i := range v.NumField() {
			w.walk(v.Field(i), name+"."+v.Type().Field(i).Name)
		}
	case reflect.Map:
		w.sizes[field] += v.Len()
		for entry := v.MapRange(); entry.Next(); {
			w.walk(entry.Value(), field+"[]")
		}
	case reflect.Slice, reflect.Array:
		if v.Type().Elem().Kind() == reflect.Uint8 {
			return // a buffer
		}
		if v.Kind() == reflect.Slice {
			w.sizes[field] += v.Len()
		}
		for i := range v.Len() {
			w.walk(v.Index(i), field+"[]")
		}
	}
}

// raise keeps the larger of each.
func (s sizes) raise(other sizes) {
	for field, size := range other {
		s[field] = max(s[field], size)
	}
}

func TestSizesFindAHiddenTable(t *testing.T) {
	type inner struct {
		table map[int][]int
		back  any
	}
	value := &inner{table: map[int][]int{1: {1, 2}, 2: {3}}}
	value.back = value
	want := sizes{"each *endurance.inner": 1, "endurance.inner.table": 2, "endurance.inner.table[]": 3}
	if got := sizesOf(value); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v", got)
	}
}
