package thread

import (
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/threadrule"
)

// mayEnter reports whether a packet from the host or the LAN is let into the mesh. Nobody out there
// may pose as a member of it.
func (n *Node) mayEnter(p ip6.Packet) bool {
	src := p.Src()
	honest := n.hostOwns(src) || src.IsGlobalUnicast() && !n.onMesh(src) && p.Dst().IsGlobalUnicast()
	return honest && n.mayCross(p)
}

// mayLeave reports whether a packet from the mesh is let out to the host or the LAN. What is not for
// the host itself must have begun in the mesh (RFC 2827), or comes back through another border router.
func (n *Node) mayLeave(p ip6.Packet) bool {
	src, dst := p.Src(), p.Dst()
	forHost := n.hostOwns(dst) || dst.IsMulticast()
	return (forHost && (src.IsGlobalUnicast() || src.IsLinkLocalUnicast()) || n.onMesh(src)) && n.mayCross(p)
}

func (n *Node) mayCross(p ip6.Packet) bool { return threadrule.MayCross(p, n.own.meshLocal) }
