PREFIX ?= /usr/local
# mount(8) looks for helpers in /sbin only.
SBINDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),/sbin,$(PREFIX)/sbin)
BACKING ?= .run/backing
MOUNTPOINT ?= .run/mnt

# A Debian version starts with a digit, and rises with each commit.
VERSION ?= 0.1.$(shell git rev-list --count HEAD 2>/dev/null || echo 0)
GOLANGCI_LINT_VERSION := v2.15.0
NFPM_VERSION := v2.48.0
GOLANGCI_LINT := .tools/golangci-lint-$(GOLANGCI_LINT_VERSION)/golangci-lint
NFPM := .tools/nfpm-$(NFPM_VERSION)/nfpm

# One setting for the programs, the tools and vet, so that they share Go's build cache.
STATIC := CGO_ENABLED=0 GOFLAGS='$(strip $(shell go env GOFLAGS) -trimpath)'

TEST_PROGRAMS := gcc git strace rsync logrotate sqlite3 fio zsh fish fusermount3=fuse3 setfacl=acl setfattr=attr setcap=libcap2-bin
BENCH_PROGRAMS := fusermount3=fuse3 compress=ncompress mkfs.btrfs=btrfs-progs rclone gocryptfs par2 sqlite3 sshfs /usr/lib/openssh/sftp-server=openssh-sftp-server \
	mksquashfs=squashfs-tools squashfuse borg=borgbackup debugfs=e2fsprogs git npm

.PHONY: build run test soak fuzz test-cluster bench lint install uninstall deb clean

build:
	$(STATIC) go build -ldflags '-s -w -X main.version=$(VERSION)' -o bin/ ./cmd/...

run: build
	@[ "$$(id -u)" = 0 ] || .ci/need fusermount3=fuse3
	@mountpoint -q '$(MOUNTPOINT)' || bin/lz78fs mount '$(BACKING)' '$(MOUNTPOINT)'
	@printf '%s\n' '' '$(BACKING) is mounted at $(MOUNTPOINT). Try:' \
		'  cp -a "$$(go env GOROOT)/api" $(MOUNTPOINT)/' \
		'  head $(MOUNTPOINT)/api/go1.txt' \
		'  bin/lz78fs stats $(MOUNTPOINT)' \
		'To unmount:' \
		'  bin/lz78fs unmount $(MOUNTPOINT)'

# go test says nothing of the tests that a passing package skipped, so they list themselves.
SHOWING_SKIPS = export LZ78FS_SKIPPED=$$(mktemp); trap 'sort "$$LZ78FS_SKIPPED"; rm "$$LZ78FS_SKIPPED"' EXIT;

test: $(NFPM)
	@.ci/need $(TEST_PROGRAMS)
	$(SHOWING_SKIPS) go test -count 1 -race -parallel 6 -timeout 30m ./...
	$(STATIC) go test -tags noasm ./lz78/... ./huffman/...
# Under the race detector, these do a tenth of their rounds.
	$(STATIC) go test -count 1 -timeout 30m ./store/...

soak: $(NFPM)
	@.ci/need $(TEST_PROGRAMS)
	$(SHOWING_SKIPS) LZ78FS_SOAK=1 go test -count 1 -parallel 6 -timeout 2h ./lz78/... ./huffman/... ./store/... ./internal/archive/... ./integration

FUZZTIME ?= 30s
fuzz:
	for package in $$(go list ./...); do \
		for target in $$(go test -list '^Fuzz' $$package | grep '^Fuzz'); do \
			go test -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 100x $$package || exit; \
		done; \
	done

test-cluster: .tools/moosefs
	@.ci/need fusermount3=fuse3 ip=iproute2
	PATH="$(CURDIR)/.tools/moosefs/usr/sbin:$(CURDIR)/.tools/moosefs/usr/bin:$$PATH:/usr/sbin:/sbin" \
		go test -count 1 -tags cluster -timeout 14m -run '^TestCluster' -v ./integration

# Unpacked and not installed, because installing would start their services.
.tools/moosefs:
	rm -rf $@.part && mkdir -p $@.part
	cd $@.part && download='apt-get download -qq moosefs-master moosefs-chunkserver moosefs-client' && \
		{ $$download || { apt-get update -qq && $$download; }; } && \
		for package in *.deb; do dpkg-deb -x "$$package" .; done
	mv $@.part $@

bench: build
	-@.ci/need $(BENCH_PROGRAMS)
	go run ./integration/bench $(BENCHFLAGS)

lint: $(GOLANGCI_LINT)
	$(STATIC) go vet -tags cluster,backing ./...
	$(STATIC) GOARCH=arm64 go vet ./...
	$(STATIC) $(GOLANGCI_LINT) run

# Unoptimised, as the tools take far longer to build than to run.
INSTALL_TOOL = $(STATIC) GOARCH= GOBIN='$(CURDIR)/$(@D)' go install -ldflags '-s -w' -gcflags 'github.com/...=-N -l -dwarf=false'

$(GOLANGCI_LINT):
	$(INSTALL_TOOL) github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

$(NFPM):
	$(INSTALL_TOOL) github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)

ROOT = $(DESTDIR)$(PREFIX)
BASH_COMPLETION = share/bash-completion/completions/lz78fs
ZSH_COMPLETION ?= share/zsh/site-functions/_lz78fs
FISH_COMPLETION = share/fish/vendor_completions.d/lz78fs.fish

install: build
	install -D bin/lz78fs '$(ROOT)/bin/lz78fs'
	install bin/encode '$(ROOT)/bin/lz78-encode'
	install bin/decode '$(ROOT)/bin/lz78-decode'
	install -d '$(DESTDIR)$(SBINDIR)'
	ln -sf '$(PREFIX)/bin/lz78fs' '$(DESTDIR)$(SBINDIR)/mount.fuse.lz78fs'
	install -D -m 644 -t '$(ROOT)/share/man/man1' docs/man/*.1
	install -D -m 644 -t '$(ROOT)/share/man/man8' docs/man/*.8
	install -D -m 644 -t '$(ROOT)/share/doc/lz78fs' README.md
	install -D -m 644 -t '$(ROOT)/share/doc/lz78fs/docs' docs/*.*
	for shell in bash zsh fish; do bin/lz78fs completion $$shell >bin/completion.$$shell || exit; done
	install -D -m 644 bin/completion.bash '$(ROOT)/$(BASH_COMPLETION)'
	install -D -m 644 bin/completion.zsh '$(ROOT)/$(ZSH_COMPLETION)'
	install -D -m 644 bin/completion.fish '$(ROOT)/$(FISH_COMPLETION)'
	rm bin/completion.*

uninstall:
	cd '$(ROOT)' && rm -rf bin/lz78fs bin/lz78-encode bin/lz78-decode share/doc/lz78fs \
		share/man/man1/lz78fs.1 share/man/man1/lz78-encode.1 share/man/man1/lz78-decode.1 share/man/man8/mount.fuse.lz78fs.8 \
		$(BASH_COMPLETION) $(ZSH_COMPLETION) $(FISH_COMPLETION)
	rm -f '$(DESTDIR)$(SBINDIR)/mount.fuse.lz78fs'

deb: $(NFPM)
	rm -rf dist
	umask 022 && $(MAKE) install DESTDIR=dist/root PREFIX=/usr SBINDIR=/sbin ZSH_COMPLETION=share/zsh/vendor-completions/_lz78fs
	gzip -9n dist/root/usr/share/man/*/*
	VERSION=$(VERSION) ARCH=$$(go env GOARCH) $(NFPM) package --config .nfpm.yaml --packager deb --target dist/
	rm -r dist/root

clean:
	rm -rf bin dist .tools

-include integration/backing.mk
