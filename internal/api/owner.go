package api

import (
	"context"
	"net"
	"net/http"
	"os"

	"golang.org/x/sys/unix"
)

// peerListener asks the kernel who each client is, and hands that on as the client's address, which
// survives the wrapping of a connection.
type peerListener struct{ net.Listener }

type peerConn struct {
	net.Conn
	peer peerAddr
}

type peerAddr struct {
	net.Addr
	// owner is set for root and for the daemon's own user, who can read the state folder anyway.
	owner bool
}

func (l peerListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	uid, known := peerUID(conn)
	return peerConn{conn, peerAddr{conn.LocalAddr(), known && (uid == 0 || uid == uint32(os.Geteuid()))}}, nil
}

func (c peerConn) RemoteAddr() net.Addr { return c.peer }

func peerUID(conn net.Conn) (uid uint32, known bool) {
	socket, ok := conn.(*net.UnixConn)
	if !ok {
		return 0, false
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return 0, false
	}
	err = raw.Control(func(fd uintptr) {
		if peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
			uid, known = peer.Uid, true
		}
	})
	return uid, known && err == nil
}

type ownerKey struct{}

func markOwner(ctx context.Context, conn net.Conn) context.Context {
	peer, _ := conn.RemoteAddr().(peerAddr)
	return context.WithValue(ctx, ownerKey{}, peer.owner)
}

// ownerOnly guards a route that shows a secret or changes something.
func ownerOnly(handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if owner, _ := r.Context().Value(ownerKey{}).(bool); !owner {
			Refuse(w, http.StatusForbidden, "only root and the daemon's own user may do this; try again with sudo")
			return
		}
		handler(w, r)
	}
}
