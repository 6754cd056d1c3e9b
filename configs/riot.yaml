# A border router for RIOT nodes (GNRC with RPL) as they are built by default.
networks:
  - name: riot
    protocol: rpl
    radio: /dev/ttyACM0
    channel: 26
    pan_id: 0x0023
    key: none # an open network: anyone in range can listen and join
    rpl:
      mode: storing
      objective: of0
      mhcl: off
