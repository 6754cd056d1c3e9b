# A Linux host as a member of the mesh. It learns the prefix and the routing settings from the air.
networks:
  - name: sensors
    protocol: rpl
    role: node
    radio: /dev/ttyACM0
    # The channel, the PAN ID and the key must be those of the border router.
    channel: 26
    pan_id: 0xabcd
    # Put here what `brd key` prints on the border router, and let only root and the group brd read this file.
    key: PASTE THE KEY HERE
