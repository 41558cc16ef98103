package integration

import "testing"

// useInstalled mounts in every way that an administrator would. $ROOT is the prefix.
const useInstalled = `PATH=$ROOT/bin:/usr/bin:/bin:/usr/sbin:/sbin
	same "$(command -v lz78fs)" $ROOT/bin/lz78fs
	fails 1 'not a dynamic' ldd $ROOT/bin/lz78fs
	text 500000 >plain; lz78-encode -i plain | lz78-decode | cmp - plain
	backing="$BOX/my, backing" mnt="$BOX/my, mnt"; mkdir -p "$mnt"

	mount -t fuse.lz78fs "$backing" "$mnt" -o codec=zstd,allow_other,log_file=$BOX/log
	cp plain "$mnt/f"; has zstd "$(lz78fs stats "$mnt")"; has allow_other "$(findmnt -n -o OPTIONS "$mnt")"
	umount "$mnt"

	echo "${backing// /\\040} ${mnt// /\\040} fuse.lz78fs defaults,ro,noatime,nofail,_netdev,x-systemd.automount,x-systemd.idle-timeout=60,log_file=$BOX/log 0 0" >fstab
	mount -T fstab -a; mount -T fstab -a
	same "$(findmnt -n -o OPTIONS "$mnt" | cut -d, -f1)" ro; cmp plain "$mnt/f"
	fusermount3 -u "$mnt"

	fails 2 '"codek"; did you mean "codec"' mount -t fuse.lz78fs "$backing" "$mnt" -o codek=zstd

	for page in 1/lz78fs.1 1/lz78-encode.1 1/lz78-decode.1 8/mount.fuse.lz78fs.8; do ls $ROOT/share/man/man$page*; done
	source $ROOT/share/bash-completion/completions/lz78fs
	COMP_WORDS=(lz78fs mount --codec z) COMP_CWORD=3; _lz78fs; same "${COMPREPLY[*]}" zstd
	COMP_WORDS=(lz78fs check --s) COMP_CWORD=2; _lz78fs; same "${COMPREPLY[*]}" --salvage
	has '^--dry-run' "$(HOME=$BOX fish -N -c "source $ROOT/share/fish/vendor_completions.d/lz78fs.fish; complete -C 'lz78fs pack --d'")"
	has 'in-place' "$(zsh -fc '_arguments() { print -l $@ }; words=(lz78fs pack -); CURRENT=3; source '$ROOT/share/zsh/*/_lz78fs)"
`

func cloned(t *testing.T) *box {
	needRoot(t)
	needPrograms(t, "git", "make", "zsh", "fish", "fusermount3")
	b := newBox(t)
	b.sh(`git clone -q file://` + repository(t) + ` clone`)
	return b
}

// ownSbin gives the namespace an /sbin of its own, where mount(8) looks for helpers.
const ownSbin = `sbin=$(realpath /sbin); mkdir sbin; cp -P $sbin/mount.fuse* sbin; rm -f sbin/mount.fuse.lz78fs; mount --bind sbin $sbin
`

func TestMakeInstall(t *testing.T) {
	t.Parallel()
	cloned(t).shInNamespace(ownSbin + `ROOT=$BOX/prefix
		make -sC clone install PREFIX=/usr DESTDIR=$BOX/staged
		same "$(readlink staged/sbin/mount.fuse.lz78fs)" /usr/bin/lz78fs; [[ -x staged/usr/bin/lz78-decode ]]
		make -sC clone uninstall PREFIX=/usr DESTDIR=$BOX/staged; same "$(find staged ! -type d)" ''
		make -sC clone install PREFIX=$ROOT SBINDIR=/sbin; rm -rf clone
		` + useInstalled + `
		# Without our helper, mount(8) goes through that of fuse3, which searches the default path.
		rm /sbin/mount.fuse.lz78fs; ln -s $ROOT/bin/lz78fs /sbin/lz78fs
		mount -t fuse.lz78fs "$backing" "$mnt" -o log_file=$BOX/log; cmp plain "$mnt/f"; umount "$mnt"`)
}

func TestMakeDeb(t *testing.T) {
	t.Parallel()
	needPrograms(t, "dpkg-deb")
	cloned(t).shInNamespace(`tools=` + repository(t) + `/.tools; mkdir -p $tools; ln -s $tools clone/.tools
		make -sC clone deb; mv clone/dist/*.deb lz78fs.deb; rm -rf clone
		same "$(dpkg-deb -f lz78fs.deb Package Recommends | xargs)" 'Package: lz78fs Recommends: fuse3'
		same "$(dpkg-deb -c lz78fs.deb | awk '{print $2}' | sort -u)" root/root
		dpkg-deb -x lz78fs.deb unpacked; ROOT=$BOX/unpacked/usr
		` + ownSbin + `ln -s $BOX/unpacked$(readlink unpacked/sbin/mount.fuse.lz78fs) /sbin/mount.fuse.lz78fs
		` + useInstalled)
}

func TestMakeRun(t *testing.T) {
	t.Parallel()
	cloned(t).shInNamespace(`mount -t tmpfs tmpfs /var/log; cd clone
		make -s run >../said; trap 'umount -q .run/mnt || true' EXIT
		source <(grep '^  ' ../said) >../tried
		has 'lz78 +[0-9]+' "$(<../tried)"; ! mountpoint -q .run/mnt && same "$(git status --porcelain)" ''`)
}

func TestTheManPageNamesEveryFlag(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().sh(`page=$(sed 's/\\-/-/g' ` + repository(t) + `/docs/man/lz78fs.1)
		for command in $(lz78fs --help | awk '/^Commands/ {on = 1; next} on && /^  / {print $1}'); do
			has "lz78fs $command" "$page"
			for flag in $(lz78fs $command --help | grep -oE '^ +(-., )?--[a-z-]+' | grep -oE -- '--[a-z-]+'); do has $flag "$page"; done
		done`)
}
