# Thread at its limit of 32 routers, with 250 end devices, half of them sleepy. They are to form one
# partition, all reach the border router and hear from it, and recover when the leader loses its power.
seeds: 10
protocol: thread
thread: {routers: 32, sleepy: 50%}
start_window: 60s
setup: 600s
failures:
  - {at: 720s, kill_leader: true}
# Routers give a silent leader two minutes before they elect another.
recovery: {deadline: 420s, probe_interval: 30s}
cases:
  # Each end device hears one router only, so all 32 are needed. The leader's own are left without a path.
  - {name: own routers, topology: grid, nodes: 32, leaves: 250, range: 50, root: center}
  # An end device hears several, so the leader's find another parent. Thread promotes only the routers that it needs.
  - {name: scattered, topology: uniform, nodes: 282, side: 150, root: center}
