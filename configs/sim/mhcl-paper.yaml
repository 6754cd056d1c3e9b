# The experiment in section 5 of the MHCL paper: 300 cases.
seeds: 10
traffic: {start: 180s, window: 60s}
sweep:
  # The grid has its root in a corner, and nodes 35 m apart. Its range is 40 m, for four neighbours.
  # Uniform nodes lie in a square of (√nodes - 2) × 35 m, with a range of 50 m.
  topology: [grid, uniform]
  loss: [{tx: 0%}, {tx: 5%}, {tx: 10%}, {rx: 5%}, {rx: 10%}]
  nodes: [9, 25, 49, 81, 121, 169]
cases:
  - name: MHCL aggregate
    rpl: {mhcl: aggregate}
  - name: MHCL greedy
    rpl: {mhcl: greedy}
  # The paper does not state its table size. This one is a guess for its motes with 10 kB of RAM, and
  # binds the root too, which is such a mote there.
  - name: RPL, 20 routes
    rpl: {mhcl: "off"}
    route_limit: 20
  - name: RPL, unlimited
    rpl: {mhcl: "off"}
  - name: RPL, non-storing
    rpl: {mode: non-storing}
