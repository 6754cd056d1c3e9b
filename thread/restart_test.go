package thread

import (
	"maps"
	"reflect"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
)

func (w *world) roleChanges(except *device) (sum uint64) {
	for _, d := range w.devices {
		if d != except {
			sum += d.counter("thread_role_changes") + d.counter("thread_partition_changes")
		}
	}
	return sum
}

func TestRestartGoesUnnoticed(t *testing.T) {
	for name, place := range map[string]func(*world) (br, other *device){
		"only router": func(w *world) (br, other *device) { return w.leader(), nil },
		"leader": func(w *world) (br, other *device) {
			line := w.line(3)
			return line[0], line[2]
		},
		"router": func(w *world) (br, other *device) {
			other = w.add(RouterEligible).boot().becomes(roleLeader)
			return w.addBorderRouter(w.router(other)).boot().becomes(roleRouter), other
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1, air.Config{})
			br, other := place(w)
			sleepy, minimal := w.child(SleepyEndDevice, br), w.child(MinimalEndDevice, br)
			w.run(time.Minute)
			before, changes, address := *br.n.Status().Thread, w.roleChanges(br), br.address()
			for range 3 {
				br.boot()
				w.run(50 * time.Millisecond)
				br.reachesAgain(sleepy, 1900*time.Millisecond)
				br.reaches(minimal)
				if other != nil {
					br.reachesAgain(other, 5*time.Second)
				}
				w.run(5 * time.Minute)
			}
			if after := *br.n.Status().Thread; !reflect.DeepEqual(before, after) || br.address() != address || w.roleChanges(br) != changes {
				t.Errorf("before %+v, after %+v\n%s", before, after, w)
			}
		})
	}
}

func TestPollsAreAcknowledgedWhileARestartWaitsForTheDisk(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	br := w.leader()
	sleepy := w.child(SleepyEndDevice, br)
	br.diskDelay = 5 * time.Second
	br.boot()
	if w.run(4 * time.Second); br.n.attached() || sleepy.counter("mac_tx_no_ack") > 0 {
		t.Fatalf("%s", w)
	}
	br.reachesAgain(sleepy, 4*time.Second)
}

func TestOnlyRouterKeepsItsFullChildren(t *testing.T) {
	for seed := range uint64(6) {
		w := newWorld(t, seed, air.Config{})
		br := w.leader()
		d := w.child(fullEndDevice, br)
		w.run(time.Duration(seed) * 7 * time.Minute)
		br.boot()
		br.reachesAgain(d, 3*time.Second)
		if w.run(20 * time.Minute); d.counter("thread_role_changes") != 1 {
			t.Fatalf("seed %d: the child has had to attach anew\n%s", seed, w)
		}
	}
}

func TestLeaderReturnsAfterItsLinksWereDropped(t *testing.T) {
	w := newWorld(t, 2, air.Config{})
	line := w.line(3)
	br, partition, address := line[0], line[0].n.leader, line[0].address()
	line[1].ping(line[1].address(), address, 16, time.Second)
	br.Kill()
	w.within(30*time.Second, "the link is dropped", func() bool {
		return !line[1].ping(line[1].address(), address, 16, time.Second) && len(line[1].n.routers.all()) == 1
	})
	br.boot().reachesAgain(line[2], 10*time.Second)
	if w.run(5 * time.Minute); !w.united() || br.n.leader != partition {
		t.Errorf("%s", w)
	}
}

func TestLeaderReturnsLongAfterATakeover(t *testing.T) {
	w := newWorld(t, 3, air.Config{})
	line := w.line(3)
	line[0].Kill()
	w.run(10 * time.Minute)
	changes := w.roleChanges(line[0])
	line[0].boot().reachesAgain(line[2], 20*time.Second)
	if w.run(time.Minute); line[0].n.role != roleRouter || w.roleChanges(line[0]) != changes {
		t.Errorf("%s", w)
	}
}

func TestRouterWhoseNeighborsAreGoneLeadsItsChildren(t *testing.T) {
	w := newWorld(t, 4, air.Config{})
	first := w.add(RouterEligible).boot().becomes(roleLeader)
	br := w.addBorderRouter(first).boot().becomes(roleRouter)
	d := w.child(SleepyEndDevice, br)
	first.Kill()
	br.boot()
	w.within(8*time.Second, "it leads", func() bool { return br.n.role == roleLeader })
	w.run(3 * time.Second)
	if br.reaches(d); d.counter("thread_role_changes") != 1 {
		t.Errorf("%s", w)
	}
}

func TestChildResumes(t *testing.T) {
	for _, mode := range []Mode{fullEndDevice, MinimalEndDevice, SleepyEndDevice} {
		w := newWorld(t, 5, air.Config{})
		br := w.leader()
		d := w.child(mode, br)
		rloc, address := d.n.rloc, d.address()
		d.boot()
		br.reachesAgain(d, 5*time.Second)
		if d.n.rloc != rloc || d.address() != address || br.n.children.lastID != 1 || len(br.n.offers) > 1 {
			t.Errorf("mode %d\n%s", mode, w)
		}
	}
}

func TestPowerCutInTheWholeHouse(t *testing.T) {
	for seed := range uint64(5) {
		w := newWorld(t, seed, air.Config{RxLoss: 0.05})
		line := w.line(4)
		ends := []*device{w.child(SleepyEndDevice, line[3]), w.child(fullEndDevice, line[1]), w.child(MinimalEndDevice, line[0])}
		w.run(time.Minute)
		for _, d := range w.devices {
			d.boot()
		}
		w.within(3*time.Minute, "one partition", w.united)
		for _, d := range ends {
			line[0].reachesAgain(d, 3*time.Minute)
		}
	}
}

func TestMeshAtRestWritesNothing(t *testing.T) {
	w := newWorld(t, 6, air.Config{})
	line := w.line(2)
	w.child(SleepyEndDevice, line[0])
	w.child(fullEndDevice, line[1])
	w.run(10 * time.Minute)
	for _, d := range w.devices {
		maps.DeleteFunc(d.Disk, func(string, []byte) bool { return true })
	}
	w.run(3 * time.Hour)
	for i, d := range w.devices {
		for record := range d.Disk {
			t.Errorf("device %d has written %s", i, record)
		}
	}
}

func TestStoredPlaceOfTheFirstReleaseOpens(t *testing.T) {
	w := newWorld(t, 7, air.Config{})
	br := w.addBorderRouter()
	br.config.Seed = testDataset.WithExtPANID([8]byte{1, 2, 3, 4, 5, 6, 7, 8})
	br.Disk[identityRecord] = []byte(`{"mesh_local_iid":5,"address_secret":6}`)
	br.Disk[placeRecord] = []byte(`{"network":"0102030405060708","ext":"02:00:00:00:00:00:00:01","role":"leader","rloc16":11264,
		"partition_id":77,"leader_weight":64,"leader_id":11,"data_version":29,"stable_data_version":135,"network_data":"",
		"children":[{"ext":"ca:0e:3b:4e:9a:29:5c:a9","rloc16":11265,"version":5,"timeout_s":240,"mode":0,"addresses":["fd00:1::7"]}]}`)
	br.boot()
	w.run(time.Second)
	s, nodes := br.n.Status(), br.n.Nodes()
	if s.State != "leader" || s.Thread.PartitionID != "0x0000004d" || len(nodes) != 2 || nodes[1].Addresses[0].String() != "fd00:1::7" {
		t.Errorf("%+v, %+v", s.Thread, nodes)
	}
}

func TestStopWithdrawsTheRoutes(t *testing.T) {
	w := newWorld(t, 8, air.Config{})
	line := w.line(2)
	line[0].n.Stop()
	w.run(2 * time.Second)
	sent := line[0].counter("mac_tx_frames")
	if w.run(time.Minute); len(line[1].n.netdata.Data().Routes) != 0 || line[0].counter("mac_tx_frames") != sent {
		t.Errorf("%s", w)
	}
	line[0].boot().reachesAgain(line[1], 5*time.Second)
}

func TestRestartedRouterKnowsEveryBranchAtOnce(t *testing.T) {
	for seed := range uint64(5) {
		w := newWorld(t, seed, air.Config{})
		br := w.leader()
		ends := []*device{w.router(w.router(br)), w.router(w.router(br)), w.router(w.router(br))}
		w.run(5 * time.Minute)
		br.boot()
		w.run(500 * time.Millisecond)
		br.reaches(ends...)
	}
}
