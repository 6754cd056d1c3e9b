# Every key, with its default. Only a network's name, protocol and radio are required.
# `brd config check` prints how a file is understood.

# What brd generates and learns is kept here.
state_dir: /var/lib/brd
# `brd status` and the other commands reach the daemon here.
control_socket: /run/brd/brd.sock

log:
  level: info # debug | info | warn | error
  format: text # text | json

# The side that all border routers share. A host that is only a node has none.
lan:
  # auto is the interface of the default route.
  interface: auto
  # Tell LAN hosts the routes to the meshes, in Router Advertisements.
  advertise: true
  # Offered only while the LAN has no IPv6 prefix of its own: auto (generated) | off | a /64.
  on_link_prefix: auto
  # Advertise the nodes' names and services by multicast DNS. Without this key, it follows advertise.
  mdns: true

# brd's one HTTP listener.
http:
  # An address and a port, ":8081" for all addresses, or off.
  listen: 127.0.0.1:8081
  # Names for this host that clients may use, besides its addresses and its own name.
  # hosts: [brd.example.org]

# A CoAP server with the status, the nodes and the gateway's messages. `coap: true` takes these defaults.
# coap:
#   listen: ":5683"
#   # Without this key: the LAN's prefixes and all private addresses.
#   allow: [192.168.1.0/24]

# The OpenThread Border Router's REST routes, which give out the network key. They need a Thread network,
# which then waits for its dataset. `home_assistant: true` allows this host alone.
# home_assistant:
#   allow: [192.168.1.20] # and http: {listen: ":8081"}
#   network: home # needed only among several Thread networks

networks:
  # The state is kept under the name, so a new name makes a new network.
  - name: sensors
    protocol: rpl # rpl | thread | lwmesh | pikrit
    # border-router leads the mesh; node makes this host a member of it.
    role: border-router
    # A dongle with OpenThread's RCP firmware. A name under /dev/serial/by-id survives replugging.
    #   spinel+hdlc+uart:///dev/ttyACM0?uart-baudrate=460800&uart-flow-control
    #   spinel+hdlc+forkpty:///usr/local/bin/ot-rcp?forkpty-arg=1
    #   tcp://192.0.2.7:6638
    #   zep://[::1]:17754
    radio: /dev/ttyACM0
    # The TUN interface that brd makes: wpan0 for the first network, wpan1 for the second.
    interface: wpan0
    channel: 26 # 11 to 26
    pan_id: 0xabcd # always hex
    # In dBm. Without this key the firmware's default stays.
    # tx_power: 0
    # auto (generated; `brd key` prints it) | 32 hex digits | none, for an open network.
    key: auto
    # 5, 6 or 7: encryption with an integrity code of 4, 8 or 16 bytes. All nodes must agree.
    security_level: 5
    # RIOT computes the integrity code its own way; secured RIOT nodes need this, and level 6.
    # riot_mic: true
    # auto (a generated unique local prefix) | a /64. Not on a node.
    prefix: auto
    # Serve DNS and service registration (SRP) to the nodes. Not on a node.
    dns: true
    # NAME.local for a node, in place of node-LINKADDRESS.local. Not on a node.
    # names:
    #   pump: 02:11:22:33:44:55:66:77
    #   valve: fd00:1::ff:fe00:7
    # Let the nodes reach IPv4 hosts. `nat64: true` takes these defaults. Not on a node.
    # nat64:
    #   prefix: auto # auto (generated) | a /96
    #   address: 192.168.255.254 # used only within this host
    rpl:
      # These four are not set on a node, which learns them from the air.
      mode: storing # storing | non-storing
      mhcl: aggregate # aggregate | greedy | off; with non-storing, only off
      objective: mrhof # mrhof | of0
      instance: 0 # 0 to 127
      # The most routes that this host stores.
      route_limit: 4096
      # The 6LoWPAN compression context 0 that Contiki-NG nodes were built with.
      stock_context: fd00::/64
      # How packets for groups travel: unicast | broadcast | mpl | off.
      # A node follows its parent instead, if that runs brd.
      multicast: unicast
      # With mpl, the groups to let in from the LAN for nodes that report none. Not on a node.
      # groups: ["ff05::1234"]

  # A Thread network has name, role, radio, interface, tx_power, prefix, dns, names and nat64 as above.
  # - name: home
  #   protocol: thread
  #   radio: /dev/ttyACM1
  #   # true for a dongle with NCP firmware, which runs the whole stack; much of brd then does not apply.
  #   ncp: false
  #   # These two only steer the forming of a new network: auto is the quietest channel, and a random ID.
  #   channel: auto
  #   pan_id: auto
  #   thread:
  #     # auto (form a new network) | the hex TLVs of a network to join, which a node needs.
  #     # It counts only at the first start. After that, use `brd dataset`.
  #     dataset: auto
  #     # auto (49191 if it is free) | off | the UDP port for commissioners on the LAN.
  #     border_agent: auto
  #     # A node may have this in place of a dataset. `brd commission add` lets it in.
  #     # joining_code: J01NME
  #     # auto (UDP port 49191 if it is free) | off | a port: where commissioners on the LAN connect.
  #     border_agent: auto
  #     # Only for role: node, in place of a dataset: the code that a commissioner is given.
  #     # joining_code: J01NME

  # Lightweight Mesh and Pikrit have name, role, radio, interface, channel, pan_id, tx_power, key, prefix
  # and names as above.
  # - name: lamps
  #   protocol: lwmesh
  #   radio: /dev/ttyACM2
  #   lwmesh:
  #     address: 0x0000
  #     routing: native # native | aodv
  #     cipher: aes # aes | xtea-a | xtea-b
  #     secure_commands: false
  #     groups: [0x4321] # by default none
  #     member_radius: 4
  #     non_member_radius: 2
  #     ack_control: 0
  #   # Either protocol can also pass every message to a host by UDP, and to a broker.
  #   sink: fd00:9::20
  #   mqtt:
  #     broker: mqtts://broker.lan
  #     ca_file: /etc/brd/ca.pem
  #     username: brd
  #     password: PASSWORD
  #     topic: brd/lamps
  # - name: blinds
  #   protocol: pikrit
  #   radio: /dev/ttyACM3
  #   pikrit:
  #     nodes: [a1b20002, a1b20003]
  #     passive_nodes: [a1b20010]
  #     # A node has these instead; a partner makes it passive.
  #     # address: a1b20010
  #     # partner: a1b20002
