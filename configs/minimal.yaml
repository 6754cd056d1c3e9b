# A border router for Linux nodes. brd generates the key and the prefix; `brd key` prints the key.
networks:
  - name: sensors
    protocol: rpl
    radio: /dev/ttyACM0
