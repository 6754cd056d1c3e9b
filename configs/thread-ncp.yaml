# A Thread border router whose dongle runs the whole stack: OpenThread's NCP firmware.
# docs/ncp.md says what works in this mode. With RCP firmware, use thread.yaml.
networks:
  - name: home
    protocol: thread
    radio: /dev/ttyACM0
    ncp: true
