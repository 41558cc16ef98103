package integration

import (
	"fmt"
	"testing"
)

func TestAppendsAfterARollbackLeaveNoHole(t *testing.T) {
	t.Parallel()
	needRoot(t)
	b := newBox(t).withoutRaceDetector()
	b.sh(`mkdir backing; mount -t tmpfs -o size=4M tmpfs backing`)
	b.mount()
	b.expectInLog(`no space left`)
	b.sh(`line=$(noise 3000 | base64 -w0)
		for _ in {1..10}; do
			echo "$line" >>mnt/log; cat /dev/zero >backing/filler 2>/dev/null || true
			for _ in {1..10}; do echo "$line" >>mnt/log 2>/dev/null || true; done
			rm backing/filler
		done
		echo "$line" >>mnt/log; echo "$line" >want`)
	b.verify(`sort -u mnt/log | cmp - want`)
}

func TestEveryBackingErrorGetsAnAnswer(t *testing.T) {
	t.Parallel()
	needRoot(t)
	needPrograms(t, "strace")
	b := mountedPlainly(t)
	b.expectInLog(`(mkdir|fsync|close|final commit) failed`)
	b.sh(fmt.Sprintf(`daemon=%d
		setsid strace -f -o /dev/null -e inject=mknodat:error=524 -e inject=mkdirat:error=528 -e inject=fsync:error=EINVAL -p $daemon 2>attached &
		trap 'kill -KILL -- -$!' EXIT; await grep -q attached attached
		fails 1 'not supported' mkfifo mnt/fifo
		fails 1 'Input/output error' mkdir mnt/dir
		fails 1 'Input/output error' dd if=log of=mnt/f conv=fsync
		same "$(ls mnt)" f; rm mnt/f`, b.daemon()))
}

func TestARefusedWriteIsNotReadBack(t *testing.T) {
	t.Parallel()
	b := newBox(t).withoutRaceDetector()
	b.mount()
	b.sh(`noise 400000 | tee want >mnt/f`)
	b.remount()
	b.expectInLog(`damaged`)
	// The kernel has the pages from before the damage, which then refuses a change of them.
	b.sh(`cmp want mnt/f; touch -r backing/f time; flip backing/f 200000; touch -r time backing/f
		fails 1 'Input/output error' dd if=/dev/zero of=mnt/f bs=100 count=1 seek=2000 conv=notrunc
		refusedIsGone() { ! cmp -s -n 100 -i 200000:0 mnt/f /dev/zero; }; await refusedIsGone`)
}
