# A gateway to a Lightweight Mesh network. Channel, PAN, key, cipher and routing must be those that the
# nodes were built with. The LAN sees node 0x0004 as fd00:2::ff:fe00:4, and endpoint 1 as UDP port 61617.
networks:
  - name: lamps
    protocol: lwmesh
    radio: /dev/ttyACM0
    channel: 15
    pan_id: 0x1234
    key: none                  # or 32 hex digits
    prefix: fd00:2::/64
    lwmesh:
      address: 0x0000
      routing: native          # or aodv
    mqtt:
      broker: localhost
