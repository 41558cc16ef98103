# What only a share can do wrong. These run as root.
. "$KIT/faults.sh"

# soon SECONDS PID is true if the process ends within that time.
soon() { local deadline=$((SECONDS + $1)); until gone "$2"; do ((SECONDS < deadline)) || return 1; sleep 0.1; done; }

# The server stops under two loads, one bare and one through lz78fs. Each goes on or gets an error.
restart() {
	local place before loads=()
	attach --chunk-size 16K bare/outage outage; mkdir bare/control
	for place in bare/control outage; do
		worker load $place 1 home/enough >"home/acks-${place##*/}" 2>>home/errors & loads+=($!)
	done
	await acknowledged home/acks-control 20; await acknowledged home/acks-outage 20
	"stop_$FS"; sleep 2; before=$(wc -l <home/acks-outage); "start_$FS"
	goes_on() { gone "${loads[1]}" || acknowledged home/acks-outage $((before + 20)); }
	await goes_on; : >home/enough
	wait "${loads[0]}" && echo 'bare: went on' || echo 'bare: got an error'
	wait "${loads[1]}" && echo 'through lz78fs: went on' || echo 'through lz78fs: got an error'

	# The mount serves again without a remount, if the bare share does.
	await cp sources/plain/log bare/control/after 2>/dev/null
	await cp sources/plain/log outage/after 2>/dev/null; cmp sources/plain/log outage/after; rm outage/after bare/control/after
	lz78fs unmount outage || ! mounted_at outage
	cycle; attach bare/outage outage
	worker audit bare/control <home/acks-control; worker audit outage <home/acks-outage
	lz78fs unmount outage; lz78fs check bare/outage >/dev/null; rm -r bare/outage bare/control
}

# A lease on the server holds up the writers of one file. Other files work meanwhile, if they do on the bare share.
others_work() { echo new >"$1/new"; same "$(<"$1/other")" other; mv "$1/new" "$1/moved"; ls "$1" >/dev/null; rm "$1/moved"; }
stuck_beside() {
	local holder writer others status=0
	worker lease "export/$2/stuck" >home/lease & holder=$!
	await grep -qs held home/lease
	{ dd if=sources/plain/deep/noise of="$1/stuck" conv=notrunc,fsync status=none 2>/dev/null & } ; writer=$!
	wanted() { grep -qs wanted home/lease || gone $writer; }
	await wanted; sleep 1 # so that the writer is well stuck, which makes the test harder
	others_work "$1" & others=$!
	soon "$3" $others || status=1
	kill "$(sed -n 's/^held by //p' home/lease)"; wait $holder || true; wait $writer || true; wait $others || status=2
	rm home/lease; return $status
}
stuck_file() {
	mkdir home/stuck; echo stuck >home/stuck/stuck; echo other >home/stuck/other
	cp -r home/stuck export/plain; lz78fs pack home/stuck export/packed >/dev/null; chmod -R a+rwX export/{plain,packed}
	cycle; attach bare/packed stuck
	if stuck_beside bare/plain plain 5; then
		stuck_beside stuck packed 40; echo 'other files work, bare and through lz78fs'
	else
		echo 'other files wait on the bare share too'
	fi
	lz78fs unmount stuck; rm -r bare/{plain,packed}
}

# Two clients, each with its own caches and lock owners.
two_clients() {
	local round from to host appender writer
	mkdir second; "second_$FS" second; [[ $(stat -c %d bare) != $(stat -c %d second) ]]
	attach --shared bare/shared one; attach --shared second/shared two

	cp sources/plain/log home/want; cp home/want one/f; cmp home/want two/f; exec 3<two/f
	for round in 1 2 3 4; do
		from=one to=two; ((round % 2)) || from=two to=one
		# The same size and time, so that no cache can tell.
		for f in home/want $from/f; do echo $round | dd of=$f bs=1 seek=$((round * 70000)) conv=notrunc status=none; touch -d 2020-01-01 $f; done
		cmp home/want $to/f
		text $((round * 30000)) $round | tee home/other >$from/rewritten; cmp home/other $to/rewritten
	done
	exec 3<&-

	: >one/log; await test -e two/log
	# A host that finds the other writing gets EBUSY, as the manual says.
	append() { for line in {1..10}; do await eval "echo $1 $line >>$1/log" 2>/dev/null; done; }
	append one & appender=$!
	append two; wait $appender
	for host in one two; do same "$(sort -u $host/log | grep -cE '^(one|two) [0-9]+$')" 20; done

	# tee keeps the file open, whereas a shell's redirection would close a copy.
	mkfifo home/feed; tee -a two/log <home/feed >/dev/null 2>&1 & writer=$!
	exec 4>home/feed; echo synced >&4; await grep -q synced two/log; sync two/log
	fails 1 'resource busy' bash -c 'echo refused >>one/log'; same "$(tail -1 one/log)" synced
	kill -KILL "$(daemon_of two)"; exec 4>&-; wait $writer || true
	await eval 'echo free >>one/log' 2>/dev/null
	lz78fs unmount two; attach --shared second/shared two; same "$(tail -2 two/log)" $'synced\nfree'
	lz78fs unmount one; lz78fs unmount two; lz78fs check bare/shared >/dev/null; detach second
}

# To NFS 3, a second address is a second server. NFS 4 sees through that, but not through a second network namespace.
second_nfs3() { mount.nfs "127.0.0.2:$BOX/export" "$1" -o vers=3,nosharecache; }
second_nfs4() {
	unshare --net --uts sh -c 'hostname second; : >home/unshared; exec sleep 3600' >/dev/null 2>&1 &
	await test -e home/unshared
	ip link add server type veth peer name client netns $!; ip addr add 192.0.2.1/30 dev server; ip link set server up
	nsenter -t $! -n -u sh -ec "ip addr add 192.0.2.2/30 dev client; ip link set client up; mount.nfs 192.0.2.1:/ $1 -o vers=4.2"
}
second_smb() { mount_smb "$1"; }
