# The cases of mhcl-169-lossy.yaml, but all nodes send their request within one second.
seeds: 10
nodes: 169
traffic: {start: 180s, window: 1s}
sweep:
  topology: [grid, uniform]
  loss: [{tx: 10%}, {rx: 10%}]
  rpl: [{mhcl: greedy}, {mhcl: aggregate}]
