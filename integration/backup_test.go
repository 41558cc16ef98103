package integration

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestTheManualsBackupCommand(t *testing.T) {
	t.Parallel()
	needPrograms(t, "rsync")
	manual, err := os.ReadFile("../docs/running.md")
	must(t, err)
	command := regexp.MustCompile(`(?m)^    .*rsync .*$`).Find(manual)
	backUp := strings.NewReplacer("/srv/logs.packed", "backing", "/backup/logs.packed", "copy").Replace(string(command))
	newBox(t).withoutRaceDetector().sh(`back_up() { ` + backUp + `; }
		store() { attach backing mnt; truncate -s $1 mnt/f; touch -d 2020-01-01 mnt/f; text 9000 >mnt/log; lz78fs unmount mnt; }
		store 1000; back_up
		store 2000; same "$(stat -c %s,%y backing/f)" "$(stat -c %s,%y copy/f)"; back_up
		same "$(decode -i copy/f | wc -c)" 2000

		flip backing/log 200; touch -r copy/log backing/log; fails 1 damaged back_up; lz78fs check copy`)
}
