# The Pikrit thesis's comparison: round trips over one to four hops, without loss.
topology: line
security: false              # as in the thesis
traffic: {kind: ping, window: 2s, rounds: 50, payload: 64}   # a Pikrit ping has 64 bytes

sweep:
  nodes: [2, 3, 4, 5]

cases:
  - {protocol: pikrit}
  - {protocol: rpl, rpl: {mhcl: "off"}}
  - {protocol: rpl}
  - {protocol: lwmesh}
