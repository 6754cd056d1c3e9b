# A tenth of the routers lose their power for good, in a mesh that has settled.
# The target: 99% of the nodes that still have a path answer at their old address within 60 s.
seeds: 10
nodes: 169
# The root's pings are the only traffic, so nothing else tells a node that its parent is gone.
traffic: {kind: none}
failures:
  - {at: 300s, kill_routers: 10%}
recovery: {deadline: 60s, probe_interval: 5s}
sweep:
  topology: [grid, uniform]
  loss: [{tx: 0%}, {tx: 10%}, {rx: 10%}]
  rpl: [{mhcl: greedy}, {mhcl: aggregate}]
