package rules_test

import (
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	link        = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.+)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

func anchors(page []byte) (names []string) {
	for _, match := range heading.FindAllSubmatch(page, -1) {
		names = append(names, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(string(match[1])), ""), " ", "-"))
	}
	return names
}

func TestLinksLeadSomewhere(t *testing.T) {
	readme, _ := fs.ReadFile(root, "README.md")
	for _, name := range files(t, ".md") {
		if path.Dir(name) == "docs" && !strings.Contains(string(readme), "("+name) {
			t.Errorf("the README does not list %s", name)
		}
		text, _ := fs.ReadFile(root, name)
		for _, match := range link.FindAllStringSubmatch(string(text), -1) {
			target := name
			if match[1] != "" {
				target = path.Join(path.Dir(name), match[1])
			}
			page, _ := fs.ReadFile(root, target) // a folder has no anchors
			if _, err := fs.Stat(root, target); err != nil || match[2] != "" && !slices.Contains(anchors(page), match[2]) {
				t.Errorf("%s: %s", name, match[0])
			}
		}
	}
}
