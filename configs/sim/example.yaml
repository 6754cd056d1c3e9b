# Every key of a scenario, on meshes small enough to run at once. Only topology and nodes are required.
# The values up to `sweep` are the defaults, unless a comment names another.

seeds: 3                     # runs of each case; default: 10
first_seed: 1

topology: grid               # grid | uniform | line | links
nodes: 16                    # node 1 is the root
leaves: 0                    # further nodes, each of which hears only one of those
spacing: 35                  # metres between neighbours in a grid or line
range: 40                    # metres; 50 by default in a uniform topology
root: corner                 # corner | center | random; random by default in a uniform topology

loss:
  tx: 0%                     # nobody hears the frame
  rx: 0%                     # one receiver misses it

protocol: rpl                # rpl | thread | lwmesh | pikrit
rpl:
  mode: storing              # storing | non-storing
  mhcl: aggregate            # aggregate | greedy | off
  objective: mrhof           # mrhof | of0
  mhcl_timing:
    interval: 64ms           # the first wait of each stabilisation timer
    child: 2                 # the others are multiples of it
    parent: 4
    leaf: 4
    root: 8
security: true               # link-layer encryption, as in the daemon
route_limit: unlimited       # entries in each node's table
root_route_limit: unlimited  # default: route_limit

start_window: 1s             # each node starts at a random time within it
setup: 180s                  # addresses, tables and control messages are measured then
duration: 5m                 # default: until the last measurement

traffic:
  kind: request-reply        # request-reply | none
  start: 180s                # default: setup
  window: 60s                # each node sends one request at a random time within it
  rounds: 1                  # windows, one after the other
  payload: 20                # bytes of UDP data
  wait: 30s                  # after the last window, for packets still on their way

recovery:                    # after each failure, the root pings every node at its old address
  deadline: 60s
  probe_interval: 5s

# Each case runs with each combination of these values, which replace those above.
sweep:
  loss: [{rx: 0%}, {rx: 10%}]

# A case's own keys replace both.
cases:
  - name: routers fail
    failures:
      - {at: 200s, kill_routers: 10%}
      - {at: 230s, restart_routers: 20%, down: 5s}

  - name: plain RPL, 8 routes
    topology: uniform
    side: 100                # metres; default: (√nodes - 2) × spacing
    range: 50
    rpl: {mhcl: "off"}
    route_limit: 8
    root_route_limit: 8

  - name: a branch moves
    topology: links
    nodes: 6                 # default: the highest number in links
    links: [[1, 2], [2, 3], [3, 4], [1, 5], [1, 6]]
    failures:
      - {at: 200s, cut: [2, 3]}
      - {at: 200s, add: [5, 3]}
      - {at: 220s, kill: [6]}
      - {at: 230s, restart: [1], down: 2s}

  - name: a new leader
    topology: grid
    nodes: 4
    leaves: 8
    protocol: thread
    thread:
      routers: 4             # the first nodes may route; default: all
      sleepy: 50%            # of the end devices; default: 0%
    duration: 10m
    recovery: {deadline: 5m}
    failures:
      - {at: 200s, restart_leader: true, down: 2s}
      - {at: 280s, kill_leader: true}

  - name: a mesh without IP
    topology: line
    nodes: 4
    protocol: lwmesh
    lwmesh: {routing: native}  # native | aodv

  - name: pings over Pikrit
    topology: line
    nodes: 4
    protocol: pikrit
    pikrit: {}                 # it has no settings
    traffic: {kind: ping, window: 1s, rounds: 10}
