package yamlfile

import (
	"strings"

	"github.com/agnivade/levenshtein"
)

func fold(word string) string {
	return strings.ToLower(strings.Map(narrow, strings.TrimSpace(word)))
}

// narrow undoes the full-width forms that an East Asian input method types for ASCII.
func narrow(r rune) rune {
	if r >= '！' && r <= '～' {
		return r - '！' + '!'
	}
	return r
}

// nearest returns the candidate that word is most likely a slip for.
func nearest(word string, candidates []string) (best string, found bool) {
	const longestWord = 64
	if word == "" || len(word) > longestWord {
		return "", false
	}
	bestDistance := longestWord
	for _, candidate := range candidates {
		distance := levenshtein.ComputeDistance(word, candidate)
		partial := len(word) >= 3 && (strings.Contains(candidate, word) || strings.Contains(word, candidate))
		if (partial || distance <= max(2, len(candidate)/3)) && distance < bestDistance {
			best, bestDistance, found = candidate, distance, true
		}
	}
	return best, found
}
