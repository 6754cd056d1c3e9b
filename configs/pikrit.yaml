# A Pikrit coordinator. It looks only for the nodes that are listed; the LAN sees a1b20004 as
# fd00:3::a1b2:4. `sudo brd key` prints the generated key, which every node needs.
networks:
  - name: blinds
    protocol: pikrit
    radio: /dev/ttyACM0
    prefix: fd00:3::/64
    pikrit:
      nodes: [a1b20002, a1b20003, a1b20004]
