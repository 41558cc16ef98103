name: lz78fs
version: ${VERSION}
arch: ${ARCH}
section: utils
maintainer: lz78fs maintainers
description: |
  transparent-compression filesystem
  Mounts a backing directory through FUSE and keeps each file in it as a
  compressed, checksummed blob. Includes lz78-encode and lz78-decode for the
  classic LZ78 and Huffman files.
recommends:
  - fuse3
contents:
  - src: dist/root/usr
    dst: /usr
    type: tree
  - src: /usr/bin/lz78fs
    dst: /sbin/mount.fuse.lz78fs
    type: symlink
