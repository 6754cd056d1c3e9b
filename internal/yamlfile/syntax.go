package yamlfile

import (
	"errors"
	"io"
	"regexp"
	"sort"
	"strings"

	"go.yaml.in/yaml/v3"
)

// These limits keep a small file from unfolding into a huge one.
const (
	maxNesting    = 32
	maxAliasDepth = 8
	maxValues     = 1_000_000
)

func (f *File) parseDocument(text string) {
	documents, err := parseDocuments(text)
	switch {
	case err != nil:
		f.reportSyntax(text, err)
	case len(documents) > 1:
		f.report(documents[1].Line, "a second document starts here; remove the --- before it")
	case len(documents) == 1:
		f.root = documents[0]
		budget := maxValues
		f.checkLimits(f.root, 0, 0, &budget)
	}
}

// parseDocuments returns the first two documents that are not empty.
func parseDocuments(text string) ([]*yaml.Node, error) {
	var documents []*yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(text))
	for len(documents) < 2 {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if len(document.Content) > 0 && !isEmpty(document.Content[0]) {
			documents = append(documents, document.Content[0])
		}
	}
	return documents, nil
}

var (
	parserPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)
	tabIndent    = regexp.MustCompile(`^[ -]*\t`)
	missingSpace = regexp.MustCompile(`^[ -]*\w+:[^\s/]`)
)

func (f *File) reportSyntax(text string, err error) {
	lines := strings.Split(text, "\n")
	// The parser names the start of the enclosing block, or no line at all. The line to mend is the
	// first that makes it fail in this way.
	culprit := sort.Search(len(lines)-1, func(i int) bool {
		_, partErr := parseDocuments(strings.Join(lines[:i+1], "\n") + "\n")
		return partErr != nil && partErr.Error() == err.Error()
	})
	if tabIndent.MatchString(lines[culprit]) {
		for i, line := range lines {
			if tabIndent.MatchString(line) {
				f.report(i+1, "this line is indented with a tab; use spaces")
			}
		}
		return
	}
	if strings.HasPrefix(lines[culprit], "```") {
		f.report(culprit+1, "remove the ``` lines, which are Markdown and not YAML")
		return
	}
	// Without the space, the parser takes a line for text and stumbles only on the next.
	for i := culprit; i >= max(culprit-1, 0); i-- {
		if missingSpace.MatchString(lines[i]) {
			f.report(i+1, "a space must follow the colon")
			return
		}
	}
	problem := parserPrefix.ReplaceAllString(err.Error(), "")
	if strings.HasPrefix(problem, "unknown anchor") {
		problem = "an alias (*) without its anchor (&)"
	}
	f.report(culprit+1, "not valid YAML (%s); check the indentation, colons and quotes here and just above", problem)
}

// checkLimits walks the tree with its aliases unfolded, and stops at the first limit that is passed.
func (f *File) checkLimits(n *yaml.Node, nesting, aliases int, budget *int) bool {
	*budget--
	switch {
	case *budget < 0:
		f.report(n.Line, "the file unfolds to more than %d values", maxValues)
	case nesting > maxNesting:
		f.report(n.Line, "values are nested more than %d deep", maxNesting)
	case aliases > maxAliasDepth:
		f.report(n.Line, "aliases are nested more than %d deep", maxAliasDepth)
	case n.Kind == yaml.AliasNode:
		return f.checkLimits(n.Alias, nesting, aliases+1, budget)
	case n.Style&yaml.TaggedStyle != 0 && !strings.HasPrefix(n.Tag, "!!"):
		f.report(n.Line, "tags such as !secret and !include are not supported; write the value itself")
	default:
		for _, child := range n.Content {
			if !f.checkLimits(child, nesting+1, aliases, budget) {
				return false
			}
		}
		return true
	}
	return false
}

func isEmpty(n *yaml.Node) bool {
	return n.Kind == yaml.ScalarNode && n.Tag == "!!null"
}

func followAlias(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}
