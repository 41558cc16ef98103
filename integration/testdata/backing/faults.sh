# What goes wrong around a mount. Each function has a backing directory and a mount point of its own.

# acknowledged FILE COUNT
acknowledged() { [[ -e $1 ]] && (($(wc -l <"$1") >= $2)); }

# held_through_drop DIR keeps a directory and a file open, and uses them after root has written to the pipe.
held_through_drop() {
	mkdir -p "$1/held/sub"; cd "$1/held"; echo 1 >f; echo 2 >sub/g; exec 3<>open; echo before >&3; cd sub
	: >"$HOME/holding-${1%%/*}"; await test -e "$HOME/dropped"
	same "$(cat g ../f)" $'2\n1'; same "$(ls)" g; echo 3 >new; echo after >&3; echo last >>../open; exec 3>&-
	same "$(<../open)" $'before\nafter\nlast'
}
dropped_caches() {
	local bare through
	owner faults.sh attach bare/dropped dropped
	owner faults.sh held_through_drop bare & bare=$!
	owner faults.sh held_through_drop dropped & through=$!
	await test -e home/holding-bare -a -e home/holding-dropped
	sync -f bare; forget; : >home/dropped
	wait $bare || { echo 'the control failed'; false; }
	wait $through
	owner faults.sh lz78fs unmount dropped
}

killed_daemon() {
	local round load
	for round in 1 2; do
		attach --chunk-size 16K bare/killed killed
		((round == 1)) || worker audit killed <home/kills
		worker load killed $round home/never >>home/kills 2>/dev/null & load=$!
		await acknowledged home/kills $((round * 40))
		kill -KILL "$(daemon_of killed)"; wait $load || true
		await gone "$(daemon_of killed)"; lz78fs unmount killed
	done
	attach bare/killed killed; worker audit killed <home/kills; lz78fs unmount killed
	lz78fs check bare/killed; rm -r bare/killed
}

# fill takes all but about 2 MiB of the disk, and of each disk in a pool.
fill() {
	local disk free
	for disk in "$@"; do
		free=$(($(stat -f -c '%a * %S' "$disk") - (2 << 20)))
		fallocate -x -l $free "$disk/filler" 2>/dev/null || true
	done
}
overflow() { dd if="$HOME/noise" of="$1" bs=1M conv=fsync,notrunc status=none 2>&1; }
# full_disk DISK... requires the error that the bare filesystem gives.
full_disk() {
	local refusal
	attach bare/full full; cp sources/plain/log full/old; cp sources/plain/log full/emptied; sync full/old full/emptied
	for _ in {1..40}; do echo sources/plain/deep/noise sources/plain/deep/noise sources/plain/deep/noise sources/plain/deep/noise; done | xargs cat >home/noise
	lz78fs unmount full; attach --codec none bare/full full
	fill "$@"
	if refusal=$(overflow bare/control); then echo 'the control found room'; false; fi
	rm bare/control; sync -f bare 2>/dev/null || true # it may report that failure again
	refusal=${refusal%%$'\n'*}
	fails 1 "${refusal##*: }" overflow full/big
	cmp sources/plain/log full/old
	: >full/emptied; rm full/big
	rm "${@/%//filler}"; sync -f bare 2>/dev/null || true
	cp sources/plain/log full/after
	# On a share, the next syncfs reports the full disk once more, whichever program calls it.
	lz78fs unmount full 2>/dev/null || ! mounted_at full || lz78fs unmount full
	attach bare/full full; cmp sources/plain/log full/old; cmp sources/plain/log full/after; [[ ! -s full/emptied ]]; lz78fs unmount full
	lz78fs check bare/full; rm -r bare/full home/noise
}

# examine prints doctor's report, which must leave no trace.
examine() {
	local before
	mkdir bare/examined; touch -d 2020-03-03 bare/examined; before=$(stat -c %Y bare/examined)
	lz78fs doctor --json bare/examined
	same "$(ls -A bare/examined)" ''; lacks directory_times || same "$(stat -c %Y bare/examined)" "$before"
	rmdir bare/examined
}

# A backup taken from a mount that was remounted read-only is whole, and another namespace's copy of the mount is named.
remounts() {
	local holder
	attach bare/remounted remounted; cp sources/plain/log remounted/f
	lz78fs mount -o remount,ro bare/remounted remounted; fails 1 'Read-only' touch remounted/new
	decode -i bare/remounted/f | cmp - sources/plain/log
	lz78fs mount -o remount,rw,strictatime bare/remounted remounted; echo x >remounted/new; sync -f remounted
	worker handle remounted/new
	unshare --mount sh -c ': >home/copied; exec sleep 600' & holder=$!
	await test -e home/copied
	fails 1 "process $holder " lz78fs unmount remounted
	kill $holder; wait $holder || true; await gone "$(daemon_of remounted)"
	attach bare/remounted remounted; same "$(<remounted/new)" x; lz78fs unmount remounted
}
