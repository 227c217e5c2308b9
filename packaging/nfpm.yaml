# package.sh fills dist/stage, and sets ARCH and VERSION.
name: pmdsfs
arch: ${ARCH}
version: ${VERSION}
version_schema: none
release: 1
section: admin
maintainer: The pmdsfs authors
homepage: https://github.com/pmdsfs/pmdsfs
license: MIT
description: |
  Filesystem that spreads files over many disks with PMDS array codes
  A pool survives the loss of several disks, and rebuilds one by reading far
  less than Reed-Solomon does.
# Root mounts without fusermount3.
recommends: [fuse3]

contents:
  - { src: dist/stage/usr/bin/pmdsfs, dst: /usr/bin/pmdsfs }
  - { src: /usr/bin/pmdsfs, dst: /usr/sbin/mount.pmdsfs, type: symlink }
  - { src: /usr/bin/pmdsfs, dst: /usr/sbin/mount.fuse.pmdsfs, type: symlink }
  - { src: /usr/bin/pmdsfs, dst: /usr/sbin/umount.fuse.pmdsfs, type: symlink }
  - { src: dist/stage/usr/lib/systemd/system/*, dst: /usr/lib/systemd/system/ }
  - { src: dist/stage/usr/share/man/man8/*, dst: /usr/share/man/man8/ }
  - { src: dist/stage/usr/share/doc/pmdsfs, dst: /usr/share/doc/pmdsfs, type: tree }
  - { src: dist/stage/usr/share/bash-completion/completions/*, dst: /usr/share/bash-completion/completions/ }
  - { src: dist/stage/usr/share/fish/vendor_completions.d/*, dst: /usr/share/fish/vendor_completions.d/ }
  - { src: dist/stage/usr/share/zsh/site-functions/*, dst: /usr/share/zsh/vendor-completions/, packager: deb }
  - { src: dist/stage/usr/share/zsh/site-functions/*, dst: /usr/share/zsh/site-functions/, packager: rpm }

scripts:
  postinstall: packaging/reload.sh
  postremove: packaging/reload.sh
