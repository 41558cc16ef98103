# The matrix of backing filesystems: see docs/filesystems.md.

# make test runs the matrix's quick cases.
QUICK_BACKING_PROGRAMS := ntfs-3g mount.exfat-fuse=exfat-fuse mkfs.exfat=exfatprogs sshfs /usr/lib/openssh/sftp-server=openssh-sftp-server \
	mergerfs rclone mkfs.ext4=e2fsprogs pgrep=procps
GUEST_PROGRAMS := qemu-system-x86_64=qemu-system-x86 qemu-img=qemu-utils depmod=kmod xz=xz-utils \
	mkfs.xfs=xfsprogs mkfs.vfat=dosfstools ip=iproute2
TEST_PROGRAMS += $(QUICK_BACKING_PROGRAMS)

BACKING_TEST = $(STATIC) go test -count 1 -tags backing -parallel 2 -timeout 1h -v ./integration
RUN ?= ^TestBacking

.PHONY: test-backing test-arm64 soak-backing backing-programs

test-backing: .tools/guest $(if $(filter file,$(origin RUN)),test-arm64)
	$(BACKING_TEST) -run '$(value RUN)'

soak: soak-backing
soak-backing: .tools/guest
	LZ78FS_SOAK=1 $(BACKING_TEST) -run '^TestBackingPowerCuts'

test-arm64:
	@.ci/need qemu-aarch64=qemu-user
	$(STATIC) GOARCH=arm64 go test -count 1 -exec qemu-aarch64 -timeout 1h ./lz78/... ./huffman/... ./store/...

backing-programs:
	@.ci/need $(TEST_PROGRAMS) $(GUEST_PROGRAMS) mkfs.btrfs=btrfs-progs

.tools/guest: .ci/guest | backing-programs
	.ci/guest $@
