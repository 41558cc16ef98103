package integration

import (
	"bytes"
	"errors"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// withHelper lets mount(8) mount with the programs under test.
const withHelper = `helper=$(command -v lz78fs); ` + ownSbin + `ln -s $helper /sbin/mount.fuse.lz78fs; mkdir -p backing mnt
helped() { mount -t fuse.lz78fs $BOX/backing $BOX/mnt -o log_file=$BOX/log,$1; }
flags() { findmnt -n -o VFS-OPTIONS mnt; }
`

// tracing defines traced, which prints the calls of kind $1 that the daemon
// makes while the rest of its arguments run.
const tracing = `traced() {
	local tracer; rm -f trace attached
	strace -fy -e trace=$1 -e signal=none -o trace -p $(sed -n 's/.*msg=mounted .* pid=//p' log | tail -1) 2>attached & tracer=$!
	await grep -qs attached attached; "${@:2}"; kill $tracer; wait $tracer || true; cat trace
}
`

func TestFstabCanAskForSetIDAndDevices(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().shInNamespace(withHelper + `user() { setpriv --reuid 4001 --regid 4001 --clear-groups "$@"; }
		line() { echo "$BOX/backing $BOX/mnt fuse.lz78fs $1,allow_other,log_file=$BOX/log 0 0" >fstab; mount -T fstab $BOX/mnt; }
		line defaults,allow_suid,allow_dev; install -m 4755 "$(command -v id)" mnt/id; mknod mnt/null c 1 3
		same "$(user mnt/id -u)" 0; echo gone >mnt/null
		mount -o remount,ro mnt; same "$(flags)" ro,noatime
		mount -T fstab -o remount,nosuid $BOX/mnt; same "$(flags)" rw,nosuid,noatime; lz78fs unmount mnt

		line defaults,suid,dev; same "$(user mnt/id -u)" 4001; fails 1 'Permission denied' cat mnt/null; lz78fs unmount mnt
		line allow_dev; same "$(flags)" rw,nosuid,noatime; lz78fs unmount mnt
		line users,allow_suid,allow_dev; same "$(flags)" rw,nosuid,nodev,noexec,noatime; lz78fs unmount mnt`)
}

func TestEveryGenericOptionIsTaken(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().shInNamespace(withHelper + `
		all=async,atime,noatime,auto,noauto,context=a,fscontext=a,defcontext=a,rootcontext=a,defaults,dev,nodev,diratime,nodiratime
		all+=,dirsync,exec,noexec,group,iversion,noiversion,mand,nomand,_netdev,nofail,relatime,norelatime,strictatime,nostrictatime
		all+=,lazytime,nolazytime,suid,nosuid,silent,loud,owner,ro,rw,sync,user,nouser,users,X-mount.mkdir,x-note,nosymfollow,comment=a
		attach -o $all backing mnt; same "$(flags)" rw,nosuid,nodev,noexec,noatime,nosymfollow; lz78fs unmount mnt

		helped strictatime,iversion,mand,sync,dirsync,nosymfollow,noexec; has '^rw,sync,dirsync,' "$(findmnt -n -o FS-OPTIONS mnt)"
		echo x >mnt/f; ln -s f mnt/link; fails 1 'Too many levels' cat mnt/link
		lz78fs mount -o remount,ro backing mnt; same "$(flags)" ro,nosuid,nodev,noexec,noatime,nosymfollow
		mount -o remount,rw,exec,symfollow,async mnt; same "$(flags)" rw,nosuid,nodev,noatime; same "$(<mnt/link)" x
		has 'only the generic options' "$(mount -o remount,codec=zstd mnt 2>&1)"; same "$(mount -o remount,codec=lz78 mnt 2>&1)" ''
		lz78fs unmount mnt`)
}

func TestDirsyncSyncsEachChangedDirectory(t *testing.T) {
	t.Parallel()
	needPrograms(t, "strace")
	newBox(t).withoutRaceDetector().shInNamespace(tracing + `changes() (cd mnt/d; mkdir sub; : >f; ln f g; ln -s f l; mv g sub; rm f sub/g l; rmdir sub)
		syncs() { traced fsync changes | grep -o "backing/[a-z/]*" | sort | uniq -c | xargs || true; }
		attach backing mnt; mkdir mnt/d; same "$(syncs)" ''; lz78fs unmount mnt
		attach -o dirsync backing mnt; same "$(syncs)" '8 backing/d 2 backing/d/sub'; lz78fs unmount mnt`)
}

func TestRemountingReadOnlySettlesTheBackingDirectory(t *testing.T) {
	t.Parallel()
	needPrograms(t, "strace")
	newBox(t).shInNamespace(withHelper + tracing + `helped rw; noise 9000000 | tee want >mnt/f
		exec 3>>mnt/f; fails 1 'busy and stays writable' mount -o remount,ro mnt; echo more | tee -a want >&3; exec 3>&-
		# This leaves a compaction running after the close.
		freeze() { fallocate -p -l 4000000 want; fallocate -p -l 4000000 mnt/f; mount -o remount,ro mnt; cp -a backing copy; }
		has 'syncfs.*backing' "$(traced syncfs freeze)"
		fails 1 'Read-only file system' touch mnt/new; cmp want mnt/f; decode -i copy/f | cmp - want
		fails 1 'already mounted' attach --read-only backing second
		alike backing copy

		mount -o remount,rw mnt; echo again | tee -a want >>mnt/f
		mount -o remount,ro mnt; mount -i -o remount,rw mnt; echo unseen | tee -a want >>mnt/f
		lz78fs unmount mnt; decode -i backing/f | cmp - want`)
}

func TestAMountThatStartedReadOnlyNeedsTheLockToWrite(t *testing.T) {
	t.Parallel()
	newBox(t).shInNamespace(withHelper + `echo old | encode >backing/f; helped ro; attach --read-only backing second
		fails 1 "stays read-only.*mounted at $BOX/second" mount -o remount,rw mnt; has ^ro, "$(flags)"
		lz78fs unmount second; fails 1 '' flock -n backing true

		# Told to the kernel alone, it allows nothing.
		mount -i -o remount,rw mnt; before=$(manifest backing)
		for change in 'touch new' 'mkdir new' 'ln f new' 'mv f new' 'rm f' 'chmod 0 f' 'tee -a f' 'setfattr -n user.a f' 'setfattr -x user.a f'; do
			fails 1 'Read-only file system' env -C mnt $change </dev/null
		done
		same "$(manifest backing)" "$before"

		mkdir backing/.lz78fs-job.pack.1.000000000; fails 1 'unfinished job' mount -o remount,rw mnt; rmdir backing/.lz78fs-job*
		exec 3<mnt/f; mount -o remount,rw mnt; echo new >>mnt/f; same "$(xargs <&3)" 'old new'; exec 3<&-
		fails 1 '' flock -sn backing true; lz78fs unmount mnt; same "$(decode -i backing/f | xargs)" 'old new'`)
}

// The manual says that neither call reaches the daemon, and what does in their place.
func TestWholeFilesystemSyncs(t *testing.T) {
	b := mountedPlainly(t, "--log-level debug")
	b.expectInLog("level=DEBUG")
	f := b.open("mnt/f", os.O_CREATE|os.O_RDWR)
	writeAt(t, f, "written, ......", 0)
	mapping, err := unix.Mmap(int(f.Fd()), 0, 15, unix.PROT_WRITE, unix.MAP_SHARED)
	must(t, err)
	copy(mapping[9:], "mapped")
	must(t, unix.Syncfs(int(f.Fd())))
	eventually(t, "the mapped page arrives", func() bool { return bytes.Count(b.read("log"), []byte(": WRITE n")) == 2 })
	if log := b.read("log"); bytes.Contains(log, []byte(": SYNCFS n")) || bytes.Contains(log, []byte(": FSYNC n")) {
		t.Error("this kernel passes syncfs on, so the daemon should honour it")
	}
	b.sh(`sync mnt/f; has ': FSYNC n' "$(<log)"; same "$(decode -i backing/f)" 'written, mapped'`)
	must(t, unix.Munmap(mapping))
}

func TestReplacingAnOutputSyncsItFirst(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t, "--log-level debug")
	b.expectInLog("level=DEBUG")
	b.sh(`requests() { local from=$(wc -l <log); "$@"; tail -n +$((from + 1)) log | grep -oE ': (FSYNC|RENAME)' | uniq | tr -d : | xargs; }
		text 1000 >plain; encode -i plain -o encoded
		same "$(requests encode -i plain -o mnt/out)" RENAME
		same "$(requests encode -i plain -o mnt/out)" 'FSYNC RENAME'
		same "$(requests decode -i encoded -o mnt/out)" 'FSYNC RENAME'; cmp plain mnt/out`)
}

func TestFileHandlesAreRefused(t *testing.T) {
	b := mountedPlainly(t)
	b.sh(`touch mnt/first mnt/second`)
	_, _, err := unix.NameToHandleAt(unix.AT_FDCWD, b.path("mnt/first"), 0)
	if err == nil && b.sh(`printf '6.9\n%s\n' "$(uname -r)" | sort -V | head -1`) != "6.9" {
		t.Skip("only Linux 6.9 and later can refuse them")
	} else if !errors.Is(err, unix.EOPNOTSUPP) {
		t.Fatalf("asking for a handle gave %v", err)
	}
	// This flag gives the bytes that an older kernel would take as a handle.
	const identifyOnly = 0x200
	identify := func(name string) []byte {
		b.remount()
		handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, b.path(name), identifyOnly)
		must(t, err)
		return handle.Bytes()
	}
	if bytes.Equal(identify("mnt/first"), identify("mnt/second")) {
		t.Error("a handle from an earlier mount stands for another file")
	}
}

func TestOnlyAMountsOwnChangesRaiseEvents(t *testing.T) {
	t.Parallel()
	b := newBox(t).withoutRaceDetector()
	b.sh(`attach --shared backing one; attach --shared backing two; touch one/elsewhere one/here`)
	watch, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	must(t, err)
	defer func() { must(t, unix.Close(watch)) }()
	_, err = unix.InotifyAddWatch(watch, b.path("one"), unix.IN_MODIFY)
	must(t, err)
	b.sh(`echo a >>two/elsewhere; echo b >>one/here`)
	events := make([]byte, 4096)
	_, err = unix.Read(watch, events)
	if err != nil || !bytes.Contains(events, []byte("here\x00")) || bytes.Contains(events, []byte("elsewhere")) {
		t.Errorf("the events are %q, %v", bytes.Trim(events, "\x00"), err)
	}
	b.sh(`tail -s 0.02 -F one/elsewhere >followed & trap "kill $!; wait" EXIT
		await grep -q a followed; echo later >>two/elsewhere; await grep -q later followed`)
}
