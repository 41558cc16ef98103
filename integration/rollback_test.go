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
