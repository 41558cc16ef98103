package integration

import (
	"fmt"
	"path/filepath"
	"testing"
)

// awkwardTree makes ./tree, with one of all that a copy could lose.
const awkwardTree = `mkdir -p tree/deep/er tree/empty tree/locked; cd tree
	mkdir fmt; cp "$(go env GOROOT)"/src/fmt/{doc,errors,format,print,scan}.go fmt; chmod -R u+w fmt
	text 700000 >log; noise 300000 >deep/noise; : >zero; echo x >$'caf\xe9 \n,\e'; echo long >$(printf %0255d 0)
	truncate -s 3M sparse; echo middle | dd of=sparse bs=1M seek=1 conv=notrunc status=none
	ln log deep/er/log; ln log locked/log; ln -s ../log deep/link; ln -s /no/where dangling; mkfifo fifo
	echo inner >locked/f; chmod 444 locked/f; chmod 555 locked; chmod 2751 deep/noise
	setfattr -n user.note -v 0x00ff log; setfattr -n user.dir -v 1 deep; setfacl -m u:4001:rx log; setfacl -d -m u:4001:rwx deep
	if ((EUID == 0)); then
		chown -h 4001:4002 deep/link fmt/print.go; mknod device c 1 3; chmod 4755 fmt/print.go; setcap cap_net_raw=ep fmt/scan.go
	fi
	find . -depth -exec touch -h -d '2020-02-02 02:02:02.123456789' {} +; cd ..
`

func withTree(b *box) *box {
	b.t.Helper()
	needPrograms(b.t, "setfacl", "setfattr")
	b.sh(awkwardTree)
	return b
}

func repository(t *testing.T) string {
	dir, err := filepath.Abs("..")
	must(t, err)
	return dir
}

func TestCpAndTar(t *testing.T) {
	t.Parallel()
	b := withTree(mounted(t))
	b.sh(`cp -a tree mnt/cp; cp -a mnt/cp mnt/within; cp -a --sparse=never mnt/cp mnt/cloned
		options='--format=posix --xattrs --xattrs-include=* --acls --numeric-owner'; set -f
		mkdir mnt/tar; tar $options -SC mnt/cp -c . | tar $options -C mnt/tar -xp`)
	b.sh(`manifest tree >want; (($(wc -l <want) > 2))`)
	b.verify(`for copy in cp within cloned tar; do manifest mnt/$copy | diff -a want -; done`)
}

func TestRsyncCopiesNothingTheSecondTime(t *testing.T) {
	t.Parallel()
	needPrograms(t, "rsync")
	b := withTree(mounted(t))
	b.sh(`rsync -aHAXS tree/ mnt/copy`)
	b.verify(`alike tree mnt/copy; same "$(rsync -aHAXS -i --modify-window=-1 tree/ mnt/copy)" ''`)
}

func TestGit(t *testing.T) {
	t.Parallel()
	needPrograms(t, "git")
	b := mounted(t)
	b.sh(`cp -r "$(go env GOROOT)/src/go/$(bulk ast .)" origin; chmod -R u+w origin
		git -C origin init -q; git -C origin add .; git -C origin commit -qm first
		git clone -q origin mnt/clone; cd mnt/clone
		for round in 1 2 3; do text 50000 $round >>$(bulk . ast)/ast.go; git commit -qam "round $round"; done
		git gc -q`)
	b.verify(`cd mnt/clone; git fsck --full --strict; same "$(git status --porcelain)" ''; same "$(git rev-list --count HEAD)" 4`)
}

func TestSQLiteWithSeveralWriters(t *testing.T) {
	t.Parallel()
	needPrograms(t, "sqlite3")
	b := mounted(t, "--rule 'wal.db*=lz78,16KiB'")
	b.sh(`for mode in delete wal; do
			sqlite3 mnt/$mode.db "pragma journal_mode=$mode; create table t(writer, n, body); create index i on t(n)" >/dev/null
			writers=()
			for writer in 1 2 3 4; do
				seq -f "insert into t values($writer, %g, printf('%%.3000c', 'x') || hex(randomblob(99)));" 15 |
					sqlite3 -bail -cmd '.timeout 120000' mnt/$mode.db & writers+=($!)
			done
			for writer in "${writers[@]}"; do wait $writer; done
			sqlite3 mnt/$mode.db 'delete from t where n > 10; vacuum'
		done`)
	b.verify(`for mode in delete wal; do
			same "$(sqlite3 mnt/$mode.db 'pragma integrity_check; pragma journal_mode; select count(*), sum(n) from t' | xargs)" "ok $mode 40|220"
		done`)
}

func TestGoBuild(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	// With -trimpath the libraries come from the build cache, and the new line has the program itself compiled.
	b.sh(`mkdir mnt/module mnt/tmp; export CGO_ENABLED=0
		(cd ` + repository(t) + `; cp --parents -t $BOX/mnt/module go.mod go.sum $(
			for package in $(go list -deps ./cmd/encode | sed -n 's,^lz78fs/,,p'); do find $package -maxdepth 1 -type f ! -name '*_test.go'; done))
		cd mnt/module; echo "// $BOX" >>cmd/encode/main.go
		GOTMPDIR=$BOX/mnt/tmp go build -trimpath -buildvcs=false -ldflags='-s -w' -o ../encode ./cmd/encode`)
	b.verify(`same "$(echo built | mnt/encode | decode)" built`)
}

func TestFio(t *testing.T) {
	t.Parallel()
	needPrograms(t, "fio")
	b := mounted(t, "--cache-size 4M")
	const job = `fio --directory=mnt --size=$(bulk 3m 6m) --verify=crc32c --verify_fatal=1 --verify_state_save=0 --randseed=78 --output=fio.out %s \
		--name=mixed --rw=randwrite --bsrange=4k-256k --numjobs=2 --fsync=32 \
		--name=mapped --rw=randwrite --bs=64k --ioengine=mmap \
		--name=direct --rw=write --bs=1m --direct=1 || { cat fio.out; exit 1; }`
	b.sh(fmt.Sprintf(job, ""))
	b.verify(fmt.Sprintf(job, "--verify_only"))
}
