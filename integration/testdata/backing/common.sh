# What every script on a machine starts with.
. "$KIT/prelude.sh"
. "$KIT/filesystems.sh"

export LC_ALL=C TZ=UTC HOME=$BOX
unset "$WORKER_VARIABLE"

# worker NAME ARGUMENT... runs one of the test program's workers.
worker() { env "$WORKER_VARIABLE=$1" "$KIT/test" "${@:2}"; }
