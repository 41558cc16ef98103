# The archive. A control tree on the bare filesystem goes through the same changes as the archived one.
. "$KIT/trees.sh"
. "$KIT/faults.sh"

# rclone uploads no file that is open, as the edits are while a daemon runs. An unmount of rclone still waits for them.
drained() { [[ $FS != rclone ]] || { await all_but_edits_uploaded; sleep 1.1; }; }
all_but_edits_uploaded() { ! grep -rqs --exclude='edits.[ab]' '"Dirty": true' cache/vfsMeta; }

# archives COUNT ARGUMENT... requires success, and that this many files have moved. COUNT is a pattern.
archives() {
	local output
	drained; output=$(lz78fs archive "${@:2}" 2>&1) || { echo "$output" >&2; false; }
	has "^(Archived|Unarchived) $1 files?[:.]" "$output"
}
SOME='[1-9][0-9]*'
nothing_loose() { settled; same "$(find "$1" -mindepth 1 -regex '.*/\.lz78fs\(-marker\..*\)?' -prune -o -printf '%P\n')" ''; }

# A new mount on SMB can show hard links as separate files.
comparable() { if [[ $FS == smb ]]; then sed 's/ links=.*//'; else cat; fi; }
like_control() { diff <(listing bare/archive-control | comparable) <(listing "$1" | comparable); }
# Samba and mergerfs can show any program a passing time or link count for a file that was written a moment ago.
follows_control() { settled; if [[ $FS == @(smb|mergerfs*) ]]; then retry like_control "$1"; else like_control "$1"; fi; }

change_archived() (
	cd "$1"
	echo appended >>plain/log; mv 'plain/deep/er/File 1.txt' plain/moved; rm 'plain/deep/er/File 2.txt'; rmdir plain/empty
	truncate -s 1000 plain/deep/noise; touch -d '2019-09-09 09:09:08' plain/zero; mv plain/café plain/moved
	echo new >plain/deep/er/new; echo replacing >plain/draft; mv plain/draft 'plain/deep/er/File 3.txt'
	lacks modes || chmod 604 plain/zero
	lacks xattrs || setfattr -n user.more -v 79 plain/zero
	lacks links_show || { echo 'through one name' >>awkward/first; ln plain/zero plain/nought; }
	if lacks case; then
		echo 'in capitals' >>'PLAIN/Deep/ER/file 4.TXT'; rm AWKWARD/Program
		if mkdir awkward/LOCKED 2>/dev/null; then false; fi
	fi
	mv awkward/d plain/d
)

archive_live() {
	plant bare/archive-control; says '^Packed' lz78fs pack bare/archive-control bare/archived
	settled; attach bare/archived archived; follows_control archived
	archives "$SOME" archived; nothing_loose bare/archived; follows_control archived; lz78fs unmount archived
}
archive_changed() {
	attach bare/archived archived; follows_control archived
	change_archived bare/archive-control; change_archived archived; follows_control archived
	archives "$SOME" archived/plain/deep; follows_control archived; lz78fs unmount archived
}
archive_again() { settled; archives "$SOME" bare/archived; nothing_loose bare/archived; }
archive_undone() {
	says ' 0 damaged' lz78fs check bare/archived; says '"files": [1-9]' lz78fs stats --json bare/archived
	says '' lz78fs unpack bare/archived bare/archive-unpacked; follows_control bare/archive-unpacked
	attach bare/archived archived; follows_control archived; says ' 0 damaged' lz78fs check --repair archived
	archives "$SOME" --undo archived/plain/deep; follows_control archived; lz78fs unmount archived
	archives "$SOME" --undo bare/archived; no_leftovers bare/archived
	attach bare/archived archived; follows_control archived; lz78fs unmount archived
	uproot bare/archived bare/archive-{control,unpacked}
}
archive_through_remounts() {
	owner archive.sh archive_live; cycle; owner archive.sh archive_changed
	# As the manual says, the link count that SMB has cached keeps the file that was just linked loose.
	[[ $FS != smb ]] || cycle
	owner archive.sh archive_again; cycle; owner archive.sh archive_undone
}

archive_packed() {
	lz78fs pack --archive sources/plain bare/packed >/dev/null; nothing_loose bare/packed
	attach bare/packed packed; diff -r sources/plain packed
	archives "$SOME" --undo packed; no_leftovers bare/packed; diff -r sources/plain packed; lz78fs unmount packed
	uproot bare/packed
}

# Each kill comes as soon as the backing directory shows that stage, or after the job.
archive_killed() {
	local job n
	mkdir -p home/many/{1..4}; for n in home/many/{1..4}/{1..6}; do printf "file $n %09000d" 0 >$n; done
	lz78fs pack home/many bare/many >/dev/null; settled
	exists() { compgen -G "$1" >/dev/null; }
	lacking() { ! exists "$1"; }
	# kill_at VICTIM CONDITION...
	kill_at() {
		until "${@:2}" || gone $job; do :; done
		kill -KILL "$1" 2>/dev/null || true; wait $job 2>/dev/null || true; await gone "$1"
	}
	intact() { attach bare/many many; diff -r home/many many; }

	lz78fs archive bare/many &>/dev/null & job=$!
	kill_at $job exists 'bare/many/.lz78fs/*.bundle'; intact
	lz78fs archive many &>/dev/null & job=$!
	kill_at "$(daemon_of many)" lacking bare/many/1/3; lz78fs unmount many; intact
	archives '[0-9]+' many; nothing_loose bare/many; lz78fs unmount many

	lz78fs archive --undo bare/many &>/dev/null & job=$!
	kill_at $job exists bare/many/2/3; intact; lz78fs unmount many
	archives '[0-9]+' --undo bare/many; no_leftovers bare/many; intact; lz78fs unmount many
	says ' 0 damaged' lz78fs check bare/many; uproot bare/many home/many
}

# archive_full_disk DISK...
archive_full_disk() {
	local disk
	mkdir home/cold; cp -r sources/plain home/cold; noise 1000000 >home/cold/doomed; noise 3000000 >home/cold/large
	lz78fs pack home/cold bare/cold >/dev/null; settled; archives "$SOME" bare/cold; attach bare/cold cold; drained
	fill "$@"
	# rclone hangs in creating a file when its cache has no room at all.
	[[ $FS == rclone ]] || for disk in "$@"; do head -c 8M /dev/urandom >"$disk/rest" 2>/dev/null || true; done
	if echo more | dd of=cold/large oflag=append conv=notrunc,fsync status=none 2>/dev/null; then echo 'the copy found room'; false; fi
	for disk in cold home/cold; do rm -r $disk/doomed $disk/plain/deep/er; mv $disk/plain/log $disk/moved; done
	diff -r home/cold cold
	rm -f "${@/%//filler}" "${@/%//rest}"; sync -f bare 2>/dev/null || true
	# On a share, the next syncfs reports the full disk once more, whichever program calls it.
	lz78fs unmount cold 2>/dev/null || ! mounted_at cold || lz78fs unmount cold
	has 'Reclaimed: ' "$(lz78fs archive bare/cold)"
	attach bare/cold cold; echo more | tee -a home/cold/large >>cold/large; diff -r home/cold cold; lz78fs unmount cold
	says ' 0 damaged' lz78fs check bare/cold; uproot bare/cold home/cold
}

# FAT ends a file at 4 GiB.
archive_long_file() {
	local at
	holds() { for at in 0 $((4 << 30)) $((5 << 30)); do cmp -i $at:0 -n 300000 long/f sources/plain/log; done; }
	attach bare/long long
	for at in 0 4096 5120; do dd if=sources/plain/log of=long/f bs=1M seek=$at conv=notrunc status=none; done
	archives 1 long; nothing_loose bare/long; lz78fs unmount long
	attach bare/long long; holds; echo end >>long/f; holds; same "$(tail -c 4 long/f)" end; lz78fs unmount long
	says ' 0 damaged' lz78fs check bare/long; uproot bare/long
}
