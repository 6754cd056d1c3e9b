// Package rules_test holds the tree to the rules of docs/architecture.md.
package rules_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/brd-mesh/brd/"

var root = os.DirFS("../..")

func files(t *testing.T, suffix string) (paths []string) {
	err := fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case entry.IsDir() && name != "." && (entry.Name()[0] == '.' || entry.Name() == "node_modules" || name == "dist"):
			return fs.SkipDir
		case strings.HasSuffix(name, suffix) && !strings.HasSuffix(name, "_test.go"):
			paths = append(paths, name)
		}
		return err
	})
	if err != nil || len(paths) == 0 {
		t.Fatal("no files: ", err)
	}
	return paths
}

// sources returns each package's files, without its tests.
func sources(t *testing.T) map[string][]*ast.File {
	packages := map[string][]*ast.File{}
	for _, name := range files(t, ".go") {
		text, _ := fs.ReadFile(root, name)
		file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.ParseComments)
		if err != nil {
			t.Fatal(err)
		}
		packages[path.Dir(name)] = append(packages[path.Dir(name)], file)
	}
	return packages
}

// layers go from the bottom up. A package imports only from its own layer and below. Those that are not
// listed are on top, with the daemon.
var layers = []string{
	"loop internal/stats internal/wire internal/ip6 internal/rawio",
	"internal/mesh",
	"mac spinel tunif",
	"sixlowpan rcp internal/firmware internal/zep internal/air",
	"mhcl mld mpl coap internal/dataset internal/dtls internal/ecjpake internal/gateway internal/joining internal/threadrule",
	"thread rpl lwmesh pikrit ncp",
}

func owner(pkg string) string {
	if strings.HasPrefix(pkg, "thread/") {
		return "thread"
	}
	return pkg
}

func layerOf(pkg string) int {
	if i := slices.IndexFunc(layers, func(layer string) bool { return slices.Contains(strings.Fields(layer), owner(pkg)) }); i >= 0 {
		return i
	}
	return len(layers)
}

func TestImportsPointDown(t *testing.T) {
	meshes := layerOf("thread")
	for pkg, files := range sources(t) {
		for _, file := range files {
			for _, spec := range file.Imports {
				used, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module)
				if ours && (layerOf(used) > layerOf(pkg) || layerOf(used) == meshes && layerOf(pkg) == meshes && owner(used) != owner(pkg)) {
					t.Errorf("%s imports %s", pkg, used)
				}
			}
		}
	}
}

func TestProtocolsAreStateMachines(t *testing.T) {
	forbidden := strings.Fields("time.Now time.Since time.Sleep time.After time.AfterFunc time.NewTimer time.NewTicker " +
		"net.Dial net.Listen net.ListenUDP net.ListenPacket rand.Int rand.IntN rand.N rand.Uint32 rand.Uint64 rand.Float64 rand.Shuffle rand.Reader")
	for pkg, files := range sources(t) {
		if pkg != "mac" && pkg != "sixlowpan" && layerOf(pkg) != layerOf("mhcl") && layerOf(pkg) != layerOf("thread") {
			continue
		}
		for _, file := range files {
			ast.Inspect(file, func(node ast.Node) bool {
				switch node := node.(type) {
				case *ast.GoStmt:
					t.Errorf("%s starts a goroutine", pkg)
				case *ast.ImportSpec:
					if slices.Contains([]string{`"os"`, `"syscall"`, `"crypto/rand"`}, node.Path.Value) {
						t.Errorf("%s imports %s", pkg, node.Path.Value)
					}
				case *ast.SelectorExpr:
					if from, ok := node.X.(*ast.Ident); ok && slices.Contains(forbidden, from.Name+"."+node.Sel.Name) {
						t.Errorf("%s uses %s.%s", pkg, from.Name, node.Sel.Name)
					}
				}
				return true
			})
		}
	}
}

func TestEachPackageSaysWhatItIsFor(t *testing.T) {
	for pkg, files := range sources(t) {
		if !slices.ContainsFunc(files, func(file *ast.File) bool { return file.Doc != nil }) {
			t.Errorf("%s has no package comment", pkg)
		}
	}
}
