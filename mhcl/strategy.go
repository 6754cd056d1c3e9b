package mhcl

// Strategy is how a node divides its addresses among its children. The values are those on the air.
type Strategy uint8

// The strategies.
const (
	// Off leaves every node with the address that it forms by itself.
	Off Strategy = iota
	// Greedy gives each child an equal share.
	Greedy
	// Aggregate first counts the subtrees, and gives each child a share in proportion.
	Aggregate
)

func (s Strategy) String() string {
	switch s {
	case Greedy:
		return "greedy"
	case Aggregate:
		return "aggregate"
	default:
		return "off"
	}
}
