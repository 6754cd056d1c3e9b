# Multicast in other conditions than those of multicast-169.yaml.
seeds: 10
topology: grid
nodes: 169
loss: {rx: 10%}
traffic: {kind: multicast, listeners: 10%, window: 5s, rounds: 60}
cases:
  - {name: no listener, traffic: {listeners: 0%}}
  - {name: all listen, traffic: {listeners: 100%}}
  - {name: from the far corner, traffic: {source: 169}}
  - {name: 500 bytes, traffic: {payload: 500}}
  - {name: non-storing, rpl: {mode: non-storing}}
  - {name: routers killed, failures: [{at: 240s, kill_routers: 10%}]}
  - {name: Thread, protocol: thread, nodes: 16, leaves: 64, thread: {routers: 16, sleepy: 50%}, setup: 600s, traffic: {listeners: 25%}}
