# A border router for Contiki-NG nodes with CSMA and RPL Lite, as they are built by default.
networks:
  - name: contiki
    protocol: rpl
    radio: /dev/ttyACM0
    channel: 26
    pan_id: 0xabcd
    key: none # an open network: anyone in range can listen and join
    rpl:
      mode: non-storing
      objective: mrhof
      mhcl: off
