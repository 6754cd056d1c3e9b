# MHCL at the largest size and the worst losses of its paper: both topologies, both strategies, and
# 10% of each kind of loss, one kind at a time as in the paper.
# The target: every connected node has an address, and 99% of requests and of replies arrive.
seeds: 10
nodes: 169
traffic: {start: 180s, window: 60s}
sweep:
  # The grid has its root in a corner, and nodes 35 m apart. Its range is 40 m, for four neighbours.
  # Uniform nodes lie in a square of 385 m, with a range of 50 m.
  topology: [grid, uniform]
  loss: [{tx: 10%}, {rx: 10%}]
  rpl: [{mhcl: greedy}, {mhcl: aggregate}]
