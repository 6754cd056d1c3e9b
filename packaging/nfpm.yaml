# packaging/build sets the variables and fills dist/stage.
name: brd
arch: ${DEB_ARCH}
version: ${DEB_VERSION}
version_schema: none
section: net
priority: optional
maintainer: The brd project
description: |-
  border router for IEEE 802.15.4 meshes
  brd connects Thread, RPL, Lightweight Mesh and Pikrit networks to the LAN,
  through a radio dongle that runs OpenThread's RCP firmware.
depends: [passwd, init-system-helpers]
umask: 0o022
# /etc/brd/brd.yaml is not here: it is the user's, so no upgrade asks about it or changes it.
contents:
  - {src: dist/stage/brd, dst: /usr/bin/brd, file_info: {mode: 0o755}}
  - {src: systemd/brd.service, dst: /usr/lib/systemd/system/brd.service, file_info: {mode: 0o644}}
  - {src: packaging/70-brd.rules, dst: /usr/lib/udev/rules.d/70-brd.rules, file_info: {mode: 0o644}}
  - {src: dist/stage/man/*, dst: /usr/share/man/man8/, file_info: {mode: 0o644}}
  - {src: dist/stage/completion.bash, dst: /usr/share/bash-completion/completions/brd, file_info: {mode: 0o644}}
  - {src: dist/stage/completion.zsh, dst: /usr/share/zsh/vendor-completions/_brd, file_info: {mode: 0o644}}
  - {src: dist/stage/completion.fish, dst: /usr/share/fish/vendor_completions.d/brd.fish, file_info: {mode: 0o644}}
  - {src: dist/stage/doc, dst: /usr/share/doc/brd, type: tree}
scripts:
  postinstall: packaging/postinst
  preremove: packaging/prerm
  postremove: packaging/postrm
