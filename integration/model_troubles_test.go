package integration

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// callKind is what decides the errors that a call may give.
type callKind int

const (
	reading callKind = iota
	openingToWrite
	writing
	deleting
)

// trouble is what goes wrong during one round. To add one, list it in modelTroubles.
type trouble struct {
	name string
	// prepare runs before the actors start, and strike again and again beside them. Either may be nil.
	prepare func(*actor)
	strike  func(*actor)
	permits func(kind callKind, errno unix.Errno) bool
	// undoesWrites allows the loss of what no close or fsync acknowledged.
	undoesWrites bool
	// movesTimes allows a file the time of the last write to its blob.
	movesTimes bool
	// rollsBack says that commits fail for want of room.
	rollsBack            bool
	killsDaemon, repairs bool
}

func anyError(callKind, unix.Errno) bool { return true }

var calm = trouble{name: "calm", permits: func(callKind, unix.Errno) bool { return false }}

var modelTroubles = []trouble{
	calm,
	{name: "a full disk", strike: fillDisks, undoesWrites: true, rollsBack: true, permits: func(kind callKind, errno unix.Errno) bool {
		return kind != reading && kind != deleting && errno == unix.ENOSPC
	}},
	{name: "failing calls", strike: failCalls, permits: anyError, undoesWrites: true, movesTimes: true},
	{name: "kills", strike: killDaemon, permits: anyError, undoesWrites: true, movesTimes: true, killsDaemon: true},
	{name: "damage", prepare: damageBlobs, undoesWrites: true, repairs: true, permits: func(kind callKind, errno unix.Errno) bool {
		return kind == writing && errno == unix.EIO
	}},
}

func (r *round) permits(kind callKind, errno unix.Errno) bool {
	if len(r.mounts) > 1 && (kind == openingToWrite && errno == unix.EBUSY || kind == reading && errno == unix.ESTALE) {
		return true
	}
	if r.setup.vagueErrors && (errno == unix.EIO || errno == unix.EPERM || errno == unix.EEXIST) && r.trouble.permits(kind, unix.ENOSPC) {
		return true
	}
	// To tell whether two names are one file takes a commit.
	if r.setup.twins && kind == openingToWrite {
		kind = writing
	}
	return r.trouble.permits(kind, errno)
}

// letWork returns once the actors have taken about this many more steps, or have ended.
func (a *actor) letWork(steps int) {
	for goal := a.taken.Load() + int64(1+a.random.IntN(2*steps)); a.taken.Load() < goal && !a.over(); {
		time.Sleep(time.Millisecond)
	}
}

func fillDisks(a *actor) {
	a.letWork(30)
	var fillers []string
	for _, disk := range a.setup.disks {
		filler, err := os.Create(a.box.path(disk + "/filler"))
		if err != nil {
			continue // it is full already
		}
		for size, length := int64(0), int64(32<<20); length >= 4096; {
			if unix.Fallocate(int(filler.Fd()), 0, size, length) == nil {
				size += length
			} else {
				length /= 2
			}
		}
		a.fail(nil, filler.Close())
		fillers = append(fillers, filler.Name())
	}
	a.letWork(40)
	for _, filler := range fillers {
		a.fail(nil, os.Remove(filler))
	}
}

var (
	backingCalls = []string{
		"pread64", "pwrite64", "fdatasync,fsync", "ftruncate,fallocate", "utimensat", "openat2", "openat", "%fstat", "flock",
		"fchmod,fchmodat", "linkat,unlinkat,renameat2", "getxattr,setxattr,flistxattr",
	}
	// The kernel keeps the numbers from 512 up for itself, yet NFS lets some out.
	backingErrors = []string{"EIO", "ENOSPC", "EDQUOT", "ENOMEM", "ESTALE", "EAGAIN", "EINTR", "ENOSYS", "ETIMEDOUT", "EMFILE", "524", "528"}
)

// injection has strace fail some of the calls that reach the backing filesystem.
func injection(random *rand.Rand) []string {
	calls := pick(random, backingCalls...) + "," + pick(random, backingCalls...)
	return []string{"-f", "-qq", "-o", "/dev/null", "-e", "trace=" + calls, "-e",
		fmt.Sprintf("inject=%s:error=%s:when=%d+%d", calls, pick(random, backingErrors...), 1+random.IntN(3), 2+random.IntN(6))}
}

func failCalls(a *actor) {
	pid, arguments := a.daemons[pick(a.random, a.mounts...)], injection(a.random)
	a.logEvent("strace " + strings.Join(arguments, " "))
	tracer := exec.Command("strace", append(arguments, "-p", fmt.Sprint(pid))...)
	tracer.SysProcAttr = &unix.SysProcAttr{Setpgid: true}
	if err := tracer.Start(); err != nil {
		a.fail(nil, err)
		return
	}
	for traced := false; !traced && !a.over(); time.Sleep(time.Millisecond) {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)) // the actors report a daemon that has gone
		traced = !bytes.Contains(status, []byte("TracerPid:\t0\n"))
	}
	a.letWork(30)
	// Given the chance, it would let the threads go one by one, and wait for one that waits for the next.
	a.fail(nil, unix.Kill(-tracer.Process.Pid, unix.SIGKILL))
	_ = tracer.Wait() // it ends by that signal
}

func killDaemon(a *actor) {
	if a.letWork(120); a.over() {
		return
	}
	mount := pick(a.random, a.mounts...)
	a.logEvent("killing the daemon of " + mount)
	a.fail(nil, errors.Join(a.checkMemory(mount), killAndWait(a.daemons[mount])))
	a.mounted.Lock()
	defer a.mounted.Unlock()
	a.fail(nil, a.program("unmount", mount))
	a.fail(nil, a.attach(mount))
}

func killAndWait(pid int) error {
	process, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return err
	}
	err = unix.PidfdSendSignal(process, unix.SIGKILL, nil, 0)
	for ready := 0; err == nil && ready <= 0; {
		ready, _ = unix.Poll([]unix.PollFd{{Fd: int32(process), Events: unix.POLLIN}}, -1) // a signal may interrupt it
	}
	return errors.Join(err, unix.Close(process))
}

// damagePiece is the smallest chunk, and so the unit in which damage shows.
const damagePiece = 16 << 10

// damageBlobs flips a byte of one blob in each directory, sealed or not, and learns what that has cost.
// It spares the header, without which no step could open the file.
func damageBlobs(a *actor) {
	if a.isOnDisk(".lz78fs") {
		a.undoAll()
	}
	if a.archives {
		damageArchive(a)
		return
	}
	type victim struct {
		dir    *modelDir
		name   string
		newest []byte
	}
	var victims []victim
	for _, a.dir = range a.dirs {
		v := victim{dir: a.dir, name: pick(a.random, a.dir.knownNames()...)}
		sealed := a.random.IntN(3) == 0
		a.fail(nil, a.program("recompress", "--parity", map[bool]string{true: "5%", false: "0"}[sealed], a.path(v.name)))
		if h := a.open(a.dir.entries[v.name][0], v.name, unix.O_RDWR); h != nil {
			if !sealed && a.random.IntN(4) > 0 {
				v.newest = a.someBytes(40)
				h.write(v.newest, h.someOffset())
			}
			a.fail(nil, h.close())
		}
		victims = append(victims, v)
	}
	// Damage to a log shows only once it is marked, as it is after an unmount.
	a.remount(func() {
		for _, v := range victims {
			a.fail(nil, a.flipByte(a.box.path("bare/backing/"+v.dir.names[0]+"/"+v.name), v.newest))
		}
	})
	for _, v := range victims {
		a.dir = v.dir
		a.learnDamage(v.name)
	}
}

func (a *actor) learnDamage(name string) {
	f := a.dir.entries[name][0]
	h := a.open(f, name, unix.O_RDONLY|unix.O_DIRECT)
	if h == nil {
		return
	}
	for offset, n := int64(0), -1; n != 0; offset += damagePiece {
		var err error
		if n, err = unix.Pread(h.fd, make([]byte, damagePiece), offset); err != nil {
			f.unreadable = append(f.unreadable, offset)
		}
	}
	// A chunk reaches past the end of the file.
	for len(f.unreadable) > 0 && (slices.Max(f.unreadable)+damagePiece)%modelChunkSize != 0 {
		f.unreadable = append(f.unreadable, slices.Max(f.unreadable)+damagePiece)
	}
	f.logStep(fmt.Sprint("damage made these pieces unreadable: ", f.unreadable))
	a.fail(f, h.close())
}

// flipByte hits the bytes of newest if the blob holds them as they are, and otherwise any. The file keeps its time.
func (a *actor) flipByte(path string, newest []byte) error {
	const headerSize = 128
	blob, readErr := os.ReadFile(path)
	before, statErr := os.Stat(path)
	if err := errors.Join(readErr, statErr); err != nil || len(blob) <= headerSize {
		return err
	}
	at := bytes.LastIndex(blob, newest)
	if newest == nil || at < 0 {
		at = headerSize + a.random.IntN(len(blob)-headerSize)
	}
	a.logEvent(fmt.Sprintf("flipping byte %d of %s", at, path))
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteAt([]byte{^blob[at]}, int64(at))
	return errors.Join(err, f.Close(), os.Chtimes(path, before.ModTime(), before.ModTime()))
}

func checkOrRecompress(a *actor) {
	arguments := []string{"check", "--repair"}
	if a.random.IntN(4) > 0 && !a.trouble.repairs || a.random.IntN(4) == 0 {
		arguments = []string{"recompress", "--codec", pick(a.random, "lz78", "lz78:1", "zstd", "none"), "--parity", pick(a.random, "0", "0", "5%")}
	}
	a.letWork(40)
	a.runJob(append(arguments, a.mount)...)
}

// runJob runs one tree job on a mount. Only trouble may make it fail, or another job that is at work in the archive.
func (a *actor) runJob(arguments ...string) {
	job, output := a.command(arguments...), new(bytes.Buffer)
	job.Stdout, job.Stderr = output, output
	a.logEvent(strings.Join(job.Args[1:], " "))
	if err := job.Start(); err != nil {
		a.fail(nil, err)
		return
	}
	if a.trouble.killsDaemon && a.random.IntN(2) == 0 {
		// It cannot wait for steps, as it may be keeping them out.
		time.Sleep(time.Duration(a.upTo(100_000)+a.random.IntN(50_000)) * time.Microsecond)
		_ = job.Process.Signal(pick(a.random, unix.SIGKILL, unix.SIGINT)) // it may have ended
	}
	err := job.Wait()
	a.logEvent(fmt.Sprintf("%s ended: %.300q", arguments[0], output))
	gaveWay := a.archives && strings.Contains(output.String(), "its archive is in use by another lz78fs")
	if err != nil && a.trouble.name == calm.name && !gaveWay || strings.Contains(output.String(), "goroutine ") {
		a.fail(nil, fmt.Errorf("%s: %w\n%s", job.Args[1:], err, output))
	}
}
