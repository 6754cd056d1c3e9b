# One packet from the LAN every 5 s to a group that 10% of 169 nodes have joined, with 10% loss.
# The target for `unicast`: 99% of the deliveries arrive, none twice, with at most half the data frames of `mpl`.
seeds: 10
nodes: 169
traffic: {kind: multicast, listeners: 10%, window: 5s, rounds: 60}
sweep:
  topology: [grid, uniform]
  loss: [{tx: 10%}, {rx: 10%}]
  rpl: [{multicast: unicast}, {multicast: broadcast}, {multicast: mpl}]
