# How each filesystem of the matrix is made and mounted. All of it happens in $BOX, as root.
#
# `up NAME [SIZE]` mounts a new one at $BOX/bare, for the user $OWNER to work in. format_NAME runs once, and mount_NAME POINT
# at each mount. A share also has start_NAME and stop_NAME, for its server.

: "${OWNER:=0}" "${EXT4_SIZE:=40M}"
# On sshfs and SMB, the files show as this user's.
: "${REMOTE:=$OWNER}"

as_owner() { setpriv --reuid "$OWNER" --regid "$OWNER" --clear-groups "$@"; }
defined() { declare -F "$1" >/dev/null; }
# $(<FILE) would end the shell if the process went just then.
gone() { local stat; ! read -r stat 2>/dev/null <"/proc/$1/stat" || [[ $stat == *') Z '* ]]; }
mounted_at() { [[ $(</proc/self/mounts) == *" $BOX/$1 "* ]]; }

# serve POINT COMMAND... runs a FUSE filesystem in the foreground, so that its end can be waited for.
serve() {
	"${@:2}" >>server.log 2>&1 </dev/null &
	echo $! >"$1.pid"
	await mounted_at "$1"
}

up() {
	FS=$1 EXT4_SIZE=${2:-$EXT4_SIZE}
	mkdir bare
	"format_$FS"
	! defined "start_$FS" || "start_$FS"
	"mount_$FS" bare
	# Filesystems without owners took theirs as a mount option.
	[[ $(stat -c %u bare) == "$REMOTE" || $FS == *squash ]] || chown "$OWNER:$OWNER" bare
}

detach() {
	! defined "drain_$FS" || await "drain_$FS"
	await umount "$1" 2>/dev/null
	[[ ! -e $1.pid ]] || await gone "$(<"$1.pid")"
}

# cycle leaves nothing in any cache of the filesystem.
cycle() { detach bare; "mount_$FS" bare; }

image() { truncate -s "$1" disk; "${@:2}" disk >mkfs.log 2>&1 || { cat mkfs.log; false; }; }

# ext4 DIR is the small disk under a share or a stacked filesystem.
ext4() {
	truncate -s "$EXT4_SIZE" "$1.disk"; mkfs.ext4 -q -m 0 -b 4096 -J size=4 "$1.disk"
	mkdir "$1"; mount -o loop "$1.disk" "$1"; rmdir "$1/lost+found"; chown "$OWNER:$OWNER" "$1"
}

format_ext4() { image "$EXT4_SIZE" mkfs.ext4 -m 0 -b 4096 -J size=4; }
mount_ext4() { mount -o loop disk "$1"; }

format_xfs() { image 300M mkfs.xfs; }
mount_xfs() { mount -o loop disk "$1"; }

format_btrfs() { image 256M mkfs.btrfs; }
mount_btrfs() { mount -o loop disk "$1"; }

format_overlay() { ext4 top; ext4 lower; mkdir top/{upper,work}; }
mount_overlay() { mount -t overlay -o "lowerdir=$BOX/lower,upperdir=$BOX/top/upper,workdir=$BOX/top/work" overlay "$1"; }

format_ntfs-3g() { image 40M mkntfs -FQ; }
mount_ntfs-3g() { serve "$1" ntfs-3g -o "no_detach,allow_other,uid=$OWNER,gid=$OWNER" disk "$1"; }

format_exfat-fuse() { format_exfat; }
mount_exfat-fuse() {
	local device
	device=$(losetup --find --show disk)
	mount.exfat-fuse -o "uid=$OWNER,gid=$OWNER" "$device" "$1" >>server.log 2>&1
	# A device that is in use is only marked to go with its last user.
	losetup --detach "$device"
	pgrep -nx mount.exfat-fus >"$1.pid"
}

format_mergerfs() { ext4 branch1; ext4 branch2; }
mount_mergerfs() { serve "$1" mergerfs -f -o "allow_other,minfreespace=0${2:-}" "$BOX/branch1:$BOX/branch2" "$1"; }

# Each new tmpfs counts its inodes from 1.
format_mergerfs-colliding() { for branch in branch1 branch2; do mkdir $branch; mount -t tmpfs -o "size=24M,uid=$OWNER,gid=$OWNER" tmpfs $branch; done; }
mount_mergerfs-colliding() { mount_mergerfs "$1" ,category.create=mfs,use_ino,inodecalc=passthrough; }

format_rclone() { ext4 cache; mkdir remote; }
mount_rclone() {
	serve "$1" rclone mount -v --config /dev/null --cache-dir cache --vfs-cache-mode writes --vfs-write-back 1s \
		--allow-other --uid "$OWNER" --gid "$OWNER" "$BOX/remote" "$1"
}
drain_rclone() { ! grep -rqs '"Dirty": true' cache/vfsMeta; }

# sshfs talks to sftp-server through its standard input and output, as it would to ssh.
format_sshfs() {
	ext4 export; chown "$REMOTE:$REMOTE" export
	cat >ssh <<-SSH
		#!/bin/sh
		until [ -e $BOX/serving ]; do sleep 0.05; done
		echo \$\$ >$BOX/sftp.pid
		exec setpriv --reuid $REMOTE --regid $REMOTE --clear-groups /usr/lib/openssh/sftp-server
	SSH
	chmod +x ssh
}
mount_sshfs() { serve "$1" sshfs -f -o "allow_other,reconnect,ssh_command=$BOX/ssh" "server:$BOX/export" "$1"; }
start_sshfs() { touch serving; }
stop_sshfs() { rm serving; kill -KILL "$(<sftp.pid)"; }

# The rest need the virtual machine.

format_vfat() { image 40M mkfs.vfat; }
mount_vfat() { mount -t vfat -o "loop,uid=$OWNER,gid=$OWNER" disk "$1"; }

format_exfat() { image 64M mkfs.exfat -c 32K; }
mount_exfat() { mount -t exfat -o "loop,uid=$OWNER,gid=$OWNER" disk "$1"; }

nfs_export() {
	ext4 export; chmod 777 export
	if [[ ! -e /proc/fs/nfsd/threads ]]; then
		modprobe -a nfsd nfsv3 nfsv4; mount -t nfsd nfsd /proc/fs/nfsd
		mkdir -p /run/rpcbind /var/lib/nfs/{sm,sm.bak,v4recovery}; : >/var/lib/nfs/etab
		printf '%s:x:%d:65534::/:/bin/false\n' _rpc 901 statd 902 >>/etc/passwd
		rpcbind; rpc.statd --no-notify; rpc.mountd
	fi
	: >/var/lib/nfs/etab
	exportfs -i -o "rw,insecure,no_subtree_check,fsid=0,$1" "*:$BOX/export"; exportfs -f
}
nfs_start() { rpc.nfsd --grace-time 10 --lease-time 10 4; }
nfs_stop() { rpc.nfsd 0; }

format_nfs3() { nfs_export no_root_squash; }
mount_nfs3() { mount.nfs "127.0.0.1:$BOX/export" "$1" -o vers=3; }
start_nfs3() { nfs_start; }
stop_nfs3() { nfs_stop; }

format_nfs4() { nfs_export no_root_squash; }
mount_nfs4() { mount.nfs 127.0.0.1:/ "$1" -o vers=4.2; }
start_nfs4() { nfs_start; }
stop_nfs4() { nfs_stop; }

format_nfs4-squash() { nfs_export root_squash; }
mount_nfs4-squash() { mount_nfs4 "$1"; }
start_nfs4-squash() { nfs_start; }
stop_nfs4-squash() { nfs_stop; }

format_smb() {
	ext4 export; chown nobody export; mkdir samba
	cat >smb.conf <<-CONF
		[global]
		interfaces = 127.0.0.1
		bind interfaces only = yes
		smb ports = 445
		load printers = no
		disable spoolss = yes
		log file = $BOX/server.log
		pid directory = $BOX/samba
		lock directory = $BOX/samba
		state directory = $BOX/samba
		cache directory = $BOX/samba
		private dir = $BOX/samba
		ncalrpc dir = $BOX/samba/rpc
		[share]
		path = $BOX/export
		read only = no
	CONF
	smbpasswd -c smb.conf -s -a nobody <<<$'test\ntest' >/dev/null
}
mount_smb() {
	local options=vers=3.1.1,ip=127.0.0.1,username=nobody,password=test,nosharesock,uid=$REMOTE,gid=$REMOTE
	((REMOTE == OWNER)) || options+=,noperm
	mount -i -t cifs -o "$options" //127.0.0.1/share "$1"
}
start_smb() {
	setsid smbd --foreground --no-process-group --configfile smb.conf >>server.log 2>&1 </dev/null &
	echo $! >smbd.pid
	await grep -q ':01BD 00000000:0000 0A' /proc/net/tcp
}
stop_smb() { kill -KILL -- "-$(<smbd.pid)"; await gone "$(<smbd.pid)"; }
