package integration

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// prelude is the vocabulary of the test scripts.
const prelude = `set -euo pipefail
trap 'echo "failed at: $BASH_COMMAND" >&2' ERR
umask 022
same() { [[ $1 == "$2" ]] || { printf 'got %q, want %q\n' "$1" "$2" >&2; return 1; }; }
has() { grep -Eq -- "$1" <<<"$2" || { printf 'no /%s/ in: %s\n' "$1" "$2" >&2; return 1; }; }
# fails STATUS PATTERN COMMAND...
fails() { local status=0 output; output=$("${@:3}" 2>&1) || status=$?; has "$2" "$output" && same $status "$1"; }
# await COMMAND... repeats it until it succeeds.
await() {
	local deadline=$((SECONDS + 180)) pause=10
	until "$@"; do
		((SECONDS < deadline)) || { echo "gave up on: $*" >&2; return 1; }
		sleep ${pause}e-3; ((pause > 150 || (pause *= 2)))
	done
}
# bulk QUICK SOAK prints the count for make test or for make soak.
bulk() { if [[ ${LZ78FS_SOAK:-} ]]; then echo $2; else echo $1; fi; }
text() { head -c "$1" < <(seq -f 'line %.0f of a log that says much the same each time' "${2:-1}" inf); }
noise() { head -c "$1" /dev/urandom; }
flip() { printf "\\x$(printf %x $(($(od -An -tu1 -j"$2" -N1 "$1") ^ 255)))" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none; }
attach() { lz78fs mount --log-file "$BOX/log" "$@"; }
# manifest DIR prints all that a copy must keep.
manifest() (
	cd "$1"
	find . -printf '%p %y %m %U:%G %T@ %l\n' | sort
	find . ! -type d -printf '%p %s %n\n' | sort
	# Only -execdir reaches a path of any length, but it takes a process for each directory.
	find . -type f \( -path './*/*/*/*/*/*/*/*/*' -execdir cksum {} + -o -exec cksum {} + \) | sort
	find . -maxdepth 8 -print0 | sort -z | xargs -0 getfattr -hdm - -e hex
)
alike() { local first; first=$(manifest "$1"); diff -a - <(printf '%s\n' "$(manifest "$2")") <<<"$first" && [[ $first == *$'\n'*$'\n'* ]]; }
`

func (b *box) command(ctx context.Context, script string) *exec.Cmd {
	command := exec.CommandContext(ctx, "bash", "-c", prelude+script)
	command.Dir, command.WaitDelay = b.dir, time.Second
	command.SysProcAttr = &unix.SysProcAttr{Setpgid: true}
	command.Cancel = func() error { return unix.Kill(-command.Process.Pid, unix.SIGKILL) }
	command.Env = append(os.Environ(), "PATH="+b.bin+":"+os.Getenv("PATH")+":/usr/sbin:/sbin", "LC_ALL=C",
		"BOX="+b.dir, "PRELUDE="+prelude, "GORACE=atexit_sleep_ms=0",
		"GIT_CONFIG_GLOBAL=/dev/null", "GIT_AUTHOR_NAME=test", "GIT_AUTHOR_EMAIL=test@localhost",
		"GIT_COMMITTER_NAME=test", "GIT_COMMITTER_EMAIL=test@localhost")
	return command
}

// sh runs a script in the box, and returns its output.
func (b *box) sh(script string) string {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), time.Duration(bulk(10, 60))*time.Minute)
	defer cancel()
	output, err := b.command(ctx, script).CombinedOutput()
	if err != nil {
		b.t.Fatalf("%v\n%s", err, output[max(len(output)-6000, 0):])
	}
	return strings.TrimSpace(string(output))
}
