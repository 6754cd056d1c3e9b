# A Thread border router. It forms a new network with random credentials on the quietest channel;
# `sudo brd dataset export` prints them.
networks:
  - name: home
    protocol: thread
    radio: /dev/ttyACM0
    # To join a network that exists, give its hex TLVs from Home Assistant or `ot-ctl dataset active -x`,
    # and let only root and the group brd read this file. They count only at the first start; later, use `brd dataset import`.
    # thread:
    #   dataset: 0e080000000000010000…
