# What every script on a machine starts with. $KIT holds these files, and $BOX is the machine's own directory in memory.
. "$KIT/prelude.sh"
. "$KIT/filesystems.sh"
set -E
trap '[[ $BASH_COMMAND == @(return|setpriv|false)* ]] || echo "failed at: $BASH_COMMAND" >&2' ERR

export LC_ALL=C TZ=UTC HOME=$BOX/home
unset "$WORKER_VARIABLE"

# worker NAME ARGUMENT... runs one of the test program's workers.
worker() { env "$WORKER_VARIABLE=$1" "$KIT/test" "${@:2}"; }

# owner FILE COMMAND... runs a function of one of these files, as the user under test.
owner() { as_owner bash -c '. "$KIT/common.sh"; . "$KIT/$0"; cd "$BOX"; "$@"' "$@"; }

# Each mount point has its own log.
attach() { lz78fs mount --log-file "$BOX/logs/${*: -1}" "$@"; }
daemon_of() { sed -n 's/.*msg=mounted .* pid=//p' "$BOX/logs/$1" | tail -1; }
lacks() { [[ " $LACKS " == *" $1 "* ]]; }

# retry COMMAND... is for what fails only until a filesystem has learnt of a close.
retry() {
	local deadline=$((SECONDS + 30))
	until "$@" 2>/dev/null; do
		((SECONDS < deadline)) || { "$@"; return; }
		sleep 0.1
	done
}

# forget makes the kernel drop its unused inodes, and outlasts the second for which FUSE trusts the rest.
forget() {
	local round
	for round in 1 2; do
		echo 2 >/proc/sys/vm/drop_caches; sleep 0.6
	done
}

# prepare makes what the scripts copy from: sources/plain has only what any filesystem can hold.
prepare() {
	install -d -o "$OWNER" -g "$OWNER" home logs sources mounts
	chown "$OWNER" "$BOX"
	# As udev would make it, and only for this machine.
	mknod -m 666 fuse c 10 229; mount --bind fuse /dev/fuse
	owner common.sh make_sources
}

make_sources() {
	cd sources; mkdir -p plain/{deep/er,empty} awkward/{d,locked}
	text 300000 >plain/log; noise 70000 >plain/deep/noise; : >plain/zero
	for n in 1 2 3 4; do printf "small $n %0$((n * 700))d" 0 >"plain/deep/er/File $n.txt"; done
	printf 'a name that is not ASCII' >plain/café

	cd awkward; echo linked >first; ln first d/second; ln first locked/third; ln -s ../first d/link; ln -s /no/where dangling; mkfifo fifo
	truncate -s 2M sparse; echo end >>sparse; echo inner >locked/f; echo 'echo run' >program
	chmod 444 locked/f; chmod 555 locked; chmod 751 program
	cd ..; find . -exec touch -h -d '2020-02-02 02:02:02.123456789' {} +
}
