# One boot between two power cuts. Each disk has a load on the bare filesystem, as the control, and one through lz78fs.

# recover FILESYSTEM DEVICE ROUND mounts a disk, and checks what the earlier rounds acknowledged.
recover() {
	mkdir "$1"; mount -t "$1" "$2" "$1"
	(($3 > 1)) || { mkdir "$1"/{control,backing}; sync -f "$1"; }
	attach --chunk-size 16K "$1/backing" "on-$1" 2>/dev/null
	(($3 > 1)) || return 0
	worker audit "$1/control" <home/acknowledged || { echo "on $1, the control failed"; false; }
	worker audit "on-$1" <home/acknowledged
	lz78fs check "$1/backing" >home/check-$1 || { cat home/check-$1; false; }
}

# recover_all ROUND FILESYSTEM...
recover_all() {
	local devices=(/dev/vd?) index=0 filesystem pid pids=() status=0
	mkdir home logs; cp "$KIT/acknowledged" home; modprobe -a "${@:2}"
	for filesystem in "${@:2}"; do recover "$filesystem" "${devices[index]}" "$1" & pids+=($!); ((++index)); done
	for pid in "${pids[@]}"; do wait "$pid" || status=1; done
	((status == 0)) || { echo "after $(($1 - 1)) cuts"; false; }
}

# load_all ROUND FILESYSTEM...
load_all() {
	local filesystem place
	exec 3>/dev/vport0p2
	for filesystem in "${@:2}"; do
		for place in "$filesystem/control" "on-$filesystem"; do worker load "$place" "$1" never >&3 2>>server.log & done
	done
}

# outgrow_fat PLAIN_MIB adds to a blob that is just short of 4 GiB.
outgrow_fat() {
	local size
	mkdir fat home logs; mount -t vfat /dev/vda fat; noise 5000000 >home/noise
	fails 1 'File too large' truncate -s 4G fat/control; rm fat/control
	attach --codec none fat big 2>/dev/null
	fails 1 'File too large' dd if=home/noise of=big/BIG bs=1M seek="$1" conv=notrunc,fsync
	lz78fs unmount big || ! mounted_at big
	attach fat big 2>/dev/null; size=$(($(stat -c %s big/BIG) - ($1 << 20))); ((size >= 0 && size < 5000000))
	cmp -i $(($1 << 20)):0 -n $size big/BIG home/noise
	echo small >big/other; lz78fs unmount big; umount fat
}
