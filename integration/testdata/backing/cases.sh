# Each case runs in a directory of its own, once on the bare filesystem and once through lz78fs. case_NAME does the work,
# and show_NAME, if there is one, reads it again. What they print and the files that they leave are compared.

SOURCE=$BOX/sources
OLD='2019-09-09 09:09:08.987654321'

# run_cases VERB DIR NAME... prints each line after its case's name, and then whether the case failed.
run_cases() {
	local name status output line
	trap - ERR
	for name in "${@:3}"; do
		defined "$1_$name" || continue
		set +e
		output=$(set -e; trap 'echo "failed at: $BASH_COMMAND"' ERR; exec 2>&1; cd "$2/$name"; "$1_$name")
		status=$?
		set -e
		[[ -z $output ]] || while IFS= read -r line; do printf '%s\t%s\n' "$name" "$line"; done <<<"$output"
		((status == 0)) || printf '%s\tFAILED\n' "$name"
	done
}
do_cases() { mkdir -p "$1"; (cd "$1"; mkdir "${@:2}"); run_cases case "$@"; }
show_cases() { run_cases show "$@"; worker manifest "$1"; }

is_control() { [[ $PWD == "$BOX"/bare/* ]]; }

case_cp() { cp -r --preserve=timestamps "$SOURCE/plain" .; cp -r --preserve=timestamps plain again; }
case_archive() { cp -a "$SOURCE/awkward" .; }
case_tar() { tar -C "$SOURCE" --format=posix -c plain | tar -x --no-same-owner --no-same-permissions; }
show_tar() { [[ ! plain/log -nt $SOURCE/plain/log ]]; }

case_rsync() { rsync -rt "$SOURCE/plain" .; }
show_rsync() { local sent; sent=$(rsync -rtni "$SOURCE/plain" .); [[ $sent != *'>f'* ]] || { echo "$sent"; false; }; }

# Files under a name that starts with "own" differ from run to run, and are left out of the comparison.
git() { command git -c user.name=test -c user.email=test@localhost -c 'safe.directory=*' -c gc.auto=0 "$@"; }
case_git() {
	git init -q --template= own; cd own; cp -r "$SOURCE/plain/deep" .
	git add .; git commit -qm first; echo more >>deep/noise; git commit -qam second; git repack -adq
}
show_git() { cd own; git fsck --full --strict; git status --porcelain; git log --format=%T; }

fill_database() {
	local writer
	sqlite3 own.db "pragma journal_mode=$1; create table t(n, body); create index i on t(n)"
	insert() { printf "insert into t values(%d, printf('%%.3000c', 'x'));\n" {1..6} | sqlite3 -bail -cmd '.timeout 120000' own.db; }
	insert & writer=$!
	insert; wait $writer
	sqlite3 own.db 'delete from t where n > 4; vacuum'
}
case_sqlite() { fill_database delete; }
show_sqlite() { sqlite3 own.db 'pragma integrity_check; select count(*), sum(n) from t'; }
case_wal() { fill_database wal; }
show_wal() { show_sqlite; }

case_go() {
	mkdir own; cd own; mkdir tmp; echo 'module m' >go.mod; echo 'package m; func F() int { return 78 }' >m.go
	GOFLAGS= GOTOOLCHAIN=local CGO_ENABLED=0 GOCACHE=$PWD/cache GOTMPDIR=$PWD/tmp go build -trimpath -buildvcs=false -o ../m.a .
}

case_fio() {
	fio --size=512k --verify=crc32c --verify_fatal=1 --verify_state_save=0 --randseed=78 --thread --output="$HOME/fio" \
		--name=own-mixed --rw=randwrite --bsrange=4k-64k --fsync=8 --name=own-mapped --rw=randwrite --bs=64k --ioengine=mmap "$@"
}
show_fio() { case_fio --verify_only; }

case_run() { cp /bin/true program; chmod +x program; ./program; }

case_edit() {
	cat "$SOURCE/plain/log" >f; echo appended >>f; printf middle | dd of=f bs=1 seek=140000 conv=notrunc status=none
	cp f cut; truncate -s 1000 cut; truncate -s 200000 cut; echo long enough >emptied; echo x >emptied
}
# rclone itself loses a file whose directory moves before the upload, or within the second for which the kernel keeps its name.
# The manual tells users to wait in the same way.
uploaded() { [[ $FS != rclone ]] || { await at_remote "$1"; sleep 1.2; }; }
at_remote() {
	local file
	for file in "$BOX"/bare/*cases/"$1"; do
		cmp -s "$file" "$BOX/remote/${file#"$BOX/bare/"}" || return
		# The bytes arrive before rclone counts the upload as done.
		[[ $(grep -aF " ${file#"$BOX/bare/"}: vfs cache: " "$BOX/server.log" | tail -1) == *'upload succeeded'* ]] || return
	done
}
case_rename() {
	mkdir d e; echo one >d/one; echo two >d/two; mv d/one d/two; echo more >>d/two; uploaded rename/d/two
	mv d e/moved; echo last >>e/moved/two; mv e/moved/two .
}
case_rename_open() { exec 3>f; echo before >&3; mv f g; echo after >&3; exec 3>&-; echo new >f; }
# On bare rclone, the kernel keeps a created name for longer than a renamed one.
case_rename_cwd() { mkdir d; cd d; if is_control; then echo x >new; mv new f; else echo x >f; fi; uploaded rename_cwd/d/f; mv ../d ../e; echo y >>f; echo z >g; }
case_replace_at_once() { for n in {1..8}; do echo $n >new; read -r _ <new; [[ ! -e f ]] || read -r _ <f; mv new f; done; }
# A bare share keeps a deleted file, and so its directory, until it has learnt of the last close.
case_remove_tree() {
	mkdir -p d/e; for n in 1 2 3; do echo $n >d/e/$n; done; cat d/e/*; stat -c %s d/e/1
	if is_control; then retry rm -r d; else rm -r d; fi
}
case_remove_at_once() { for n in {1..4}; do mkdir d; echo $n >d/f; rm -r d; done; }
case_recreate() { for n in 1 2 3; do echo "version $n" >f; cat f; rm f; done; echo last >f; }
case_many() { for n in {1..12}; do echo "file $n" >$n; done; for n in {1..12}; do echo "added to $n" >>$n; done; }
case_delete_open() { echo kept >f; exec 3<f 4>>f; rm f; echo more >&4; exec 4>&-; same "$(cat <&3)" $'kept\nmore'; }
case_delete_unseen() { echo kept >f; exec 3<f; rm f; same "$(ls -A)" ''; same "$(cat <&3)" kept; }
case_replace_open() { echo old >f; echo new >g; exec 3<f; mv g f; same "$(cat <&3)" old; same "$(<f)" new; }

case_times() {
	echo x >closed; touch -d "$OLD" closed; cp --preserve=timestamps closed copied
	exec 3>open; echo x >&3; touch -d "$OLD" open; exec 3>&-
	cp --preserve=timestamps closed read; cat read; cp --preserve=timestamps closed renamed; mv renamed moved
}
case_time_moves() { echo x >f; touch -d "$OLD" f; echo y >>f; }
show_time_moves() { [[ f -nt $SOURCE/plain ]]; }
# A write's time must stay as it was first seen.
case_time_lasts() { cat "$SOURCE/plain/log" >f; echo x >small; stat -c %y f small >"$HOME/time${PWD//\//-}"; }
show_time_lasts() { same "$(stat -c %y f small)" "$(<"$HOME/time${PWD//\//-}")"; }
case_directory_times() { mkdir d; touch -d "$OLD" d; }
show_directory_times() { same "$(stat -c %Y d)" 1568020148; }

case_hard_links() { echo one >a; ln a b; echo two >>b; rm a; echo three >>b; ln b c; }
case_links_show() { echo one >a; ln a b; [[ a -ef b ]]; }
show_links_show() { same "$(stat -c %h a b)" $'2\n2'; [[ a -ef b ]]; }
# both NAME NAME writes through two names of one file, both open at once.
both() { exec 3<>"$1" 4<>"$2"; printf 'first.....' >&3; printf 1st >&4; printf second >&3; exec 3>&- 4>&-; }
case_links_open() { printf %040d 0 >own-a; ln own-a own-b; both own-a own-b; }
# append_both NAME NAME
append_both() { exec 3>>"$1" 4>>"$2"; for n in 1 2 3; do echo "first $n" >&3; echo "second $n" >&4; done; exec 3>&- 4>&-; }
case_links_append() { echo start >own-a; ln own-a own-b; append_both own-a own-b; }
case_symlinks() { echo x >f; ln -s f link; cat link; }
case_fifos() { mkfifo fifo; [[ -p fifo ]]; }
case_modes() { echo x >f; chmod 604 f; same "$(stat -c %a f)" 604; (umask 222; echo x >read-only); }
case_owners() { echo x >f; ((EUID != 0)) || { chown 4001:4002 f; same "$(stat -c %u:%g f)" 4001:4002; }; }
case_xattrs() { echo x >f; setfattr -n user.note -v 78 f; echo y >>f; }
case_acls() { echo x >f; setfacl -m u:4001:rw f; has user:4001:rw "$(getfacl -n f)"; }
case_locks() { echo x >f; exec 3<>f; flock -n 3; if flock -n 4 4<>f; then false; fi 2>/dev/null; }
case_tmpfile() { worker tmpfile; }
case_exchange() { echo a >a; echo b >b; worker exchange a b; }
case_punch() { cat "$SOURCE/plain/log" >f; fallocate -p -o 4096 -l 200000 f; }
case_case() { echo lower >name; [[ ! -e NAME ]]; }
case_capitals() { echo one >Name; echo two >>nAME; mkdir Dir; mkdir -p dIR; echo x >dIR/f; }
case_capitals_open() { printf %040d 0 >own; [[ -e OWN ]] || return 0; both own OWN; }
case_capitals_append() { echo start >own; append_both own "$([[ -e OWN ]] && echo OWN || echo own)"; }
case_any_name() { local name=$'a:*?\\"\n\xff.'; echo x >"$name"; same "$(echo *)" "$name"; }
case_long_names() { echo x >"$(printf %0255d 0)"; }

# What was written through two names is whole once no cache remembers either.
cold_links_open() { cat own-a own-b; }
cold_capitals_open() { cat own; }
cold_links_append() { same "$(sort -u own-a | wc -l)" 7; }
cold_capitals_append() { same "$(sort -u own | wc -l)" 7; }
cold_cases() { run_cases cold "$@"; }
