package integration

import "testing"

func TestArchivedFilesAreDeletedOnAFullDisk(t *testing.T) {
	t.Parallel()
	needRoot(t)
	b := newBox(t).withoutRaceDetector()
	b.backing = "disk/backing"
	b.sh(archiveWords + `mkdir disk source; mount -t tmpfs -o size=4M tmpfs disk; noise 2000000 >source/large
		for d in {1..15}; do mkdir source/$d; (cd source/$d; touch $(printf '%060d ' {1..100})); done
		lz78fs pack --archive source disk/backing`)
	b.mount()
	b.expectInLog("no space left")
	b.sh(archiveWords + `fails 1 'No space' dd if=/dev/zero of=disk/filler bs=4k
		fails 1 'No space' bash -c 'echo more >>mnt/large'; cmp source/large mnt/large
		rm -r mnt/*; lz78fs archive mnt; (($(space disk/backing) < 300))`)
	b.verify(`same "$(ls -A mnt)" ''`)
}

func TestAPartWithoutItsArchiveIsAnError(t *testing.T) {
	t.Parallel()
	b := withArchivedTree(mountedPlainly(t))
	b.sh(`echo new >mnt/tree/deep/new`)
	b.unmount()
	b.expectInLog("archive is missing|copies of those")
	b.sh(`mkdir other; cp -a backing/tree other/part
		fails 1 'archive is missing' attach other/part mnt
		for command in check stats; do fails 1 'archive is missing' lz78fs $command other; done
		fails 1 'archive is missing' lz78fs unpack other plain
		attach other mnt; fails 2 'Input/output error' ls mnt/part; lz78fs unmount mnt

		cp -a backing/tree backing/twice; attach backing mnt
		fails 1 'Input/output error' rm -r mnt/twice; rm mnt/tree/deep/new; touch -r tree/deep mnt/tree/deep; alike tree mnt/tree`)
}

func TestLosingOneOfTheArchivesFilesCostsNoName(t *testing.T) {
	t.Parallel()
	b := withArchivedTree(mountedPlainly(t))
	b.sh(`for top in tree mnt/tree; do rm $top/fmt/doc.go; echo new >$top/deep/new; touch -d 2021-01-01 $top/{fmt,deep,deep/new}; done`)
	b.unmount()
	b.expectInLog("bundle")
	b.sh(`files=$(cd backing; find . -type f -path '*.lz78fs*'); (($(wc -l <<<"$files") >= 11))
		for file in $files; do
			cp -a backing hurt; rm hurt/$file; touch -r backing/${file%/*} hurt/${file%/*}; attach --read-only hurt mnt
			if [[ $file == *.bundle ]]; then
				diff <(cd tree; find . | sort) <(cd mnt/tree; find . | sort); fails 1 'Input/output error' cat mnt/tree/log
				fails 1 'tree/deep/noise: lost' lz78fs check hurt
			else
				alike tree mnt/tree
			fi
			lz78fs unmount mnt; chmod -R u+w hurt; rm -r hurt
		done`)
}

func TestAUsersFilesNamedLikeOursStayTheirs(t *testing.T) {
	t.Parallel()
	b := withArchivedTree(mountedPlainly(t))
	b.sh(`echo new >mnt/tree/new`)
	b.unmount()
	b.sh(`mv backing inner`)
	b.mount()
	// The mount now holds a whole backing directory, archive and markers included, as a user's files.
	b.sh(`cp -a inner/. mnt/; lz78fs archive mnt`)
	b.verify(`alike inner mnt; compgen -G 'backing/.lz78fs.*/edits.a'`)
	b.sh(`lz78fs archive --undo mnt; diff <(cd inner; find . | sort) <(cd backing; find . | sort)`)
}

func TestAnArchiveAndSharedMounts(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t, "--shared")
	b.sh(`echo content >mnt/f; fails 1 'writable --shared' lz78fs archive mnt; same "$(ls -A backing)" f; lz78fs unmount mnt
		lz78fs archive backing; fails 1 'writable --shared' attach --shared backing mnt
		attach --shared --read-only backing mnt; same "$(<mnt/f)" content`)
}

func TestAnArchiveInASubdirectory(t *testing.T) {
	t.Parallel()
	b := withTree(newBox(t))
	b.sh(`mkdir source; cp -a tree source/one; cp -a tree source/two; lz78fs pack source backing; lz78fs archive backing/one`)
	b.mount()
	b.sh(archiveWords + `alike tree mnt/one; lz78fs archive mnt; alike tree mnt/one; alike tree mnt/two
		mv mnt/one/fmt mnt/fmt; diff -r tree/fmt mnt/fmt; chmod -R u+w mnt/one; rm -r mnt/one`)
	b.verify(`alike tree mnt/two; same "$(ls mnt | xargs)" 'fmt two'`)
}

func TestAnArchiveWithoutPrivileges(t *testing.T) {
	t.Parallel()
	needRoot(t)
	b := newBox(t).withoutRaceDetector()
	b.sh(archiveWords + `mkdir -p home/source/locked; cd home; echo old >source/locked/f; cp /bin/true source/program; chown -R 4001:4001 .
		chmod 4755 source/program; chmod 555 source/locked
		as() { setpriv --reuid 4001 --regid 4001 --clear-groups "$@"; }
		as lz78fs pack source backing; as lz78fs archive backing; same "$(loose)" ''

		# Root takes no set-id bit on a user's word.
		attach backing ../mnt; same "$(stat -c '%a %u' ../mnt/program)" '755 4001'; lz78fs unmount ../mnt
		as lz78fs archive --undo backing; as lz78fs unpack backing plain; alike source plain`)
}

func TestAReadOnlyStartCanChangeTheArchiveAfterARemount(t *testing.T) {
	t.Parallel()
	needRoot(t)
	b := withArchivedTree(mounted(t))
	b.unmount()
	b.mount("--read-only")
	b.sh(`fails 1 'read-only' lz78fs archive mnt; exec 3<mnt/tree/log; lz78fs mount -o remount,rw backing mnt
		rm mnt/tree/zero; echo more >>mnt/tree/log; same "$(tail -c5 <&3)" more`)
	b.verify(`[[ ! -e mnt/tree/zero ]]; same "$(tail -c5 mnt/tree/locked/log)" more`)
}

func TestAUsersArchiveAddsNothingToAnothersDirectory(t *testing.T) {
	t.Parallel()
	needRoot(t)
	b := newBox(t)
	b.sh(`mkdir -p backing/tmp/roots source/{roots,own}; chmod 1777 backing/tmp; echo x | tee source/roots/f >source/own/f
		lz78fs pack --archive source packed; chown -R 4001:4001 packed; cp -a packed/.lz78fs* backing/tmp/
		lz78fs unpack backing plain; same "$(find plain -type f)" plain/tmp/own/f`)
	b.mount()
	b.sh(`same "$(find mnt -type f)" mnt/tmp/own/f`)
}

func TestACopyMadeOfHardLinksKeepsItsArchive(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	b.sh(`echo a >mnt/a; echo b >mnt/b; lz78fs archive mnt; cp -al backing first
		rm mnt/a; cp -al backing second; echo c >mnt/c; lz78fs archive mnt
		for copy in first second; do lz78fs check $copy; lz78fs unpack $copy plain-$copy; done
		same "$(cat plain-first/* plain-second/* | xargs)" 'a b b'`)
	b.verify(`same "$(cat mnt/* | xargs)" 'b c'`)
}

func TestAJobLeavesAloneWhatAnotherDaemonServes(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().shInNamespace(`attach backing mnt; mkdir mnt/d; echo f >mnt/d/f
		fails 1 'perhaps in a container' unshare -m sh -c 'umount mnt && lz78fs archive backing/d'
		mkdir inner; attach backing/d inner; fails 1 'another mount' lz78fs archive mnt
		same "$(cat inner/f)" f; lz78fs unmount inner; lz78fs unmount mnt`)
}

func TestACheckNoticesACatalogueFromAnOlderBackup(t *testing.T) {
	t.Parallel()
	newBox(t).sh(`mkdir old new; echo a >old/a; echo b >new/b; lz78fs pack --archive old backing; cp -a backing/.lz78fs backup
		lz78fs pack new packed; mv packed/b backing/; lz78fs archive backing
		[[ $(lz78fs check backing 2>&1) != *'does not know'* ]]
		cp -a backup/. backing/.lz78fs/
		[[ $(lz78fs check backing 2>&1) == *'does not know this bundle'* ]]`)
}

func TestAMountDeletesWhatAKillLeftOfAnEmptyArchive(t *testing.T) {
	t.Parallel()
	b := newBox(t)
	b.sh(`remains=backing/.lz78fs-hidden.0123456789abcdef.archive; mkdir -p $remains/copies; echo half >$remains/edits.b`)
	b.mount()
	b.sh(`same "$(ls -A mnt)" ''`)
}
