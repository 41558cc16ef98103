# The tree commands. Their input is whatever of the sources the bare filesystem can hold.

listing() { worker manifest "$@"; }
# matches FILE DIR
matches() { diff "$1" <(listing "$2"); }
# drained outlasts rclone's second of write-back too, as only root can see into its cache.
drained() { ! defined "drain_$FS" || { await "drain_$FS"; sleep 1.1; }; }
# settled is for the test's own listings and writes: for a second, a filesystem may
# show a new file's link count or time wrongly. The tree commands need no such wait; see just_written.
settled() {
	drained
	[[ $FS != @(mergerfs*|smb|sshfs|ntfs-3g) ]] || sleep 1.1
}
no_leftovers() { same "$(find "$@" -name '.lz78fs*' -o -name '.nfs*' -o -name '.fuse_hidden*')" ''; }
# says PATTERN COMMAND... also requires success, and no message but that of links which the filesystem hides,
# or of NFS's ACL, which a copy elsewhere cannot keep.
says() {
	local output
	output=$("${@:2}" 2>"$HOME/messages") || { head -n 5 "$HOME/messages" >&2; false; }
	has "$1" "$output"; same "$(grep -v -e 'shows as other files' -e 'keep its extended attribute system.nfs4_acl' "$HOME/messages")" ''
}

# plant DIR leaves the listing in $HOME/want, and the number of files in $count.
plant() {
	mkdir -p "$1"; cp -a sources/plain sources/awkward "$1" 2>/dev/null || true
	# sshfs makes symlinks that it will not read.
	for link in "$1"/awkward/{d/link,dangling}; do readlink "$link" >/dev/null || rm -f "$link"; done
	setfattr -n user.note -v 78 "$1/plain/log" 2>/dev/null || true
	# find would take colliding inode numbers for a loop.
	settled; (shopt -s globstar; touch -d 2020-03-03 "$1"/**/)
	listing "$1" >home/want
	count=$(awk '/ file / {sub(/.* links=/, ""); sum += 1 / $1} END {printf "%.0f", sum}' home/want); ((count > 10))
}
# The bare filesystem keeps a deleted file, and so its directory, until it has learnt of the last close.
# rclone leaves a file's former version on the remote if the file is deleted before its upload.
uproot() { chmod -R u+rwx "$@" 2>/dev/null || true; drained; retry rm -rf "$@"; }

copies() {
	plant bare/copies/tree; cd bare/copies
	has '^lz78 ' "$(lz78fs pack --dry-run tree)"
	says "^Packed $count files" lz78fs pack tree packed
	says '^Packed 0 files' lz78fs pack tree packed
	says "Checked $count files: 0 damaged" lz78fs check packed
	says "\"files\": $count," lz78fs stats --json packed
	says '' lz78fs recompress --codec zstd packed
	says '' lz78fs unpack packed unpacked; says '' lz78fs check --salvage salvaged packed
	matches "$HOME/want" unpacked; matches "$HOME/want" salvaged; no_leftovers .
	cd "$BOX"; uproot bare/copies
}

in_place() {
	plant bare/in-place
	says "^Packed $((count - $(grep -c ' size=0 ' home/want))) files" lz78fs pack --in-place bare/in-place
	no_leftovers bare/in-place
	attach bare/in-place in-place; diff -r sources/plain in-place/plain; lz78fs unmount in-place

	# An earlier version left this where it could not delete its open journal.
	mkdir "bare/in-place/.lz78fs-job.pack.$(date -d 2020-03-03 +%s).000000000"
	has '^Packed 0 files' "$(lz78fs pack --in-place --encoded=convert bare/in-place)"

	says '' lz78fs unpack --in-place bare/in-place
	matches home/want bare/in-place; no_leftovers bare/in-place
	uproot bare/in-place
}

# A share may still move the times of what was just written.
just_written() {
	local n links=1
	mkdir bare/fresh; cp -r sources/plain bare/fresh
	for n in {1..8}; do echo "file $n" >bare/fresh/$n; done
	# Names that show different numbers are converted one by one.
	if ! lacks hard_links && ln bare/fresh/{1,link} && [[ bare/fresh/1 -ef bare/fresh/link ]]; then links=2; fi
	says '^Packed' lz78fs pack --in-place bare/fresh
	says '^Recompressed' lz78fs recompress --codec zstd bare/fresh
	says '^Unpacked' lz78fs unpack --in-place bare/fresh
	diff -r sources/plain bare/fresh/plain
	same "$(stat --cached=never -c %h bare/fresh/1)" $links
	no_leftovers bare/fresh; uproot bare/fresh
}

# Each command comes just after a write under one name, which sshfs does not show under the other.
two_names() {
	mkdir bare/names; attach bare/names names
	cp sources/plain/log names/a; : >names/empty; ln names/a names/b; ln names/empty names/was-empty; cp sources/plain/log home/want
	append() { ls -l bare/names >/dev/null; cat bare/names/b >/dev/null; noise 40000 | tee -a home/want >>names/a; }
	append; says ' 0 damaged' lz78fs check names
	append; says ' 0 damaged' lz78fs check --repair names
	append; says "\"plain_bytes\": $(wc -c <home/want)," lz78fs stats --json names/b
	append; says '' lz78fs check --salvage home/salvaged names; cmp home/want home/salvaged/b
	append; says '' lz78fs unpack bare/names home/unpacked; cmp home/want home/unpacked/b
	append; echo filled >>names/empty; lz78fs unmount names
	says '' lz78fs recompress --codec zstd bare/names; says '' lz78fs unpack --in-place bare/names
	cmp home/want bare/names/b; same "$(<bare/names/was-empty)" filled

	: >bare/names/new; ln bare/names/{new,other}; ls -l bare/names >/dev/null; echo plain >>bare/names/new
	says '' lz78fs pack --in-place bare/names; same "$(decode -i bare/names/other)" plain
	uproot bare/names home/{salvaged,unpacked}
}

# Where the names of one file look like separate files, they must take turns.
recompressed_names() {
	local n codec
	mkdir bare/twins; lz78fs pack sources/plain/log bare/twins >/dev/null
	for n in {1..6}; do ln bare/twins/{log,$n}; done
	for codec in zstd none lz78; do says '^Recompressed [1-9]' lz78fs recompress --codec $codec bare/twins; done
	settled; says ' 0 damaged' lz78fs check bare/twins; decode -i bare/twins/6 | cmp - sources/plain/log
	same "$(stat -c %Y bare/twins/6)" "$(stat -c %Y sources/plain/log)"; no_leftovers bare/twins; uproot bare/twins
}

sealed() {
	plant bare/sealed; says '' lz78fs pack --in-place bare/sealed
	# Samba can show any program a passing time for a file that was written a moment ago: see time_lasts.
	settled; attach bare/sealed sealed
	retry matches home/want sealed
	# The manual has users wait for rclone's uploads before a live recompress.
	drained; says '^Recompressed [1-9]' lz78fs recompress --codec lz78:1 --parity 5% sealed
	says '^Recompressed 0' lz78fs recompress --codec lz78:1 --parity 5% sealed
	settled; retry matches home/want sealed; lz78fs unmount sealed
	local blob=bare/sealed/plain/log
	# The bare filesystem would let the write's late time overtake the one that is put back.
	settled; touch -r $blob home/time; dd if=/dev/zero of=$blob bs=4k count=1 conv=notrunc status=none; settled; touch -r home/time $blob
	attach bare/sealed sealed; cmp sources/plain/log sealed/plain/log
	drained; says '^plain/log: repaired' lz78fs check --repair sealed; lz78fs unmount sealed
	settled; attach bare/sealed sealed; retry matches home/want sealed; lz78fs unmount sealed
	uproot bare/sealed
}

# SMB deletes an open file that it refuses to rename over.
open_meanwhile() {
	mkdir bare/open; cp sources/plain/log bare/open/f
	lz78fs pack --in-place bare/open 3<bare/open/f || lz78fs pack --in-place bare/open
	decode -i bare/open/f | cmp - sources/plain/log; uproot bare/open
}

killed_job() {
	local job n
	mkdir bare/job; for n in {1..24}; do printf "file $n %09000d" 0 >bare/job/$n; done; settled; listing bare/job >home/want
	journal_has() { local lines; lines=$(cat bare/job/.lz78fs-job.pack.*/journal 2>/dev/null | wc -l) || true; ((lines >= $1)) || gone $job; }
	lz78fs pack --in-place bare/job >/dev/null & job=$!
	await journal_has 3; kill -KILL $job 2>/dev/null || true; wait $job 2>/dev/null || true
	lz78fs pack --in-place bare/job; lz78fs unpack --in-place bare/job
	matches home/want bare/job; no_leftovers bare/job; uproot bare/job
}

# Each file of a richer tree arrives with its own content, or is named as failed.
from_elsewhere() {
	local name messages failed=0
	mkdir -p home/rich/{Dir,dir}; cp -a sources/awkward home/rich; cd home/rich
	for name in name Name NAME Dir/f dir/f dir/g; do echo "I am $name" >$name; done; echo same | tee twin >TWIN
	cd "$BOX"
	for _ in first again; do
		messages=$(lz78fs pack home/rich bare/rich 2>&1) || failed=1
		find bare/rich -type f -printf '%P\n' >home/arrived
		while read -r name; do
			if grep -qxF "$name" home/arrived; then
				# SMB refuses any program a file that was open under another name a moment ago.
				retry decode -i "bare/rich/$name" | cmp - "home/rich/$name"
			else
				lacks case; [[ $name != awkward/* ]]; has "home/rich/$name: " "$messages"
			fi
		done < <(find home/rich -type f -printf '%P\n')
		if lacks case || lacks symlinks || lacks fifos; then same $failed 1; else same "$failed $messages" "0 $messages"; fi
	done
	no_leftovers bare/rich; uproot bare/rich home/rich
}

# A pool's disks number their inodes alike, and each has directories that the other lacks.
pool() {
	local n
	for n in 1 2; do
		mkdir -p branch$n/pool/only$n; echo "on disk $n" >branch$n/pool/f$n; echo "linked on $n" >branch$n/pool/only$n/a
		ln branch$n/pool/only$n/{a,b}; find branch$n/pool -exec touch -d 2020-03-03 {} +
	done
	same "$(stat -c %i branch1/pool/{f1,only1/a})" "$(stat -c %i branch2/pool/{f2,only2/a})"
	listing bare/pool >home/want
	lz78fs pack bare/pool home/packed; lz78fs unpack home/packed home/copy; matches home/want home/copy
	lz78fs pack --in-place bare/pool; lz78fs unpack bare/pool home/unpacked; matches home/want home/unpacked
	lz78fs unpack --in-place bare/pool; matches home/want bare/pool; no_leftovers branch{1,2}/pool
	uproot bare/pool home/{packed,copy,unpacked}
}
colliding_blobs() {
	local n
	for n in 1 2; do mkdir branch$n/blobs; echo "file $n" >home/f$n; lz78fs pack home/f$n home/blobs >/dev/null; cp home/blobs/f$n branch$n/blobs; done
	same "$(stat -c %i branch1/blobs/f1)" "$(stat -c %i branch2/blobs/f2)"
	attach bare/blobs blobs; same "$(cat blobs/f1 blobs/f2)" $'file 1\nfile 2'; echo added >>blobs/f1; lz78fs unmount blobs
	same "$(decode -i bare/blobs/f1; decode -i bare/blobs/f2)" $'file 1\nadded\nfile 2'
}
