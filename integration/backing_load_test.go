package integration

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sync/errgroup"
)

// A load writes pages, and prints "DIR FILE PAGE VERSION" for each once fsync has
// acknowledged it. An audit reads those lines and requires each page at that
// version or a later one. Versions rise from round to round.
const (
	sectorSize      = 512
	pageSectors     = 16
	loadPages       = 48
	newFilesInRound = 8
)

func init() {
	workers["load"] = func(arguments []string) error {
		round, err := strconv.Atoi(arguments[1])
		if err != nil {
			return err
		}
		var writers errgroup.Group
		for _, name := range []string{"kept-open", "reopened"} {
			writers.Go(func() error { return writeLoad(arguments[0], name, round, arguments[2]) })
		}
		return writers.Wait()
	}
	workers["audit"] = func(arguments []string) error { return auditLoad(arguments[0]) }
}

// sector is about a quarter noise, so that blobs have records of many lengths.
func sector(name string, number, version int) []byte {
	content := fmt.Appendf(nil, "%d %s %d\n", version, name, number)
	random := rand.New(rand.NewPCG(uint64(crc32.ChecksumIEEE(content)), 78))
	for range random.IntN(16) {
		content = strconv.AppendUint(content, random.Uint64(), 16)
	}
	return append(content, bytes.Repeat([]byte{'.'}, sectorSize-len(content))...)
}

// writePages prints the pages once they are synced.
func writePages(f *os.File, version int, pages ...int) error {
	name := filepath.Base(f.Name())
	var acknowledged []byte
	for _, page := range pages {
		var content []byte
		for i := range pageSectors {
			content = append(content, sector(name, page*pageSectors+i, version)...)
		}
		if _, err := f.WriteAt(content, int64(page*len(content))); err != nil {
			return err
		}
		acknowledged = fmt.Appendf(acknowledged, "%s %s %d %d\n", filepath.Dir(f.Name()), name, page, version)
	}
	// Every third change is left to close or to the next sync, and must not harm what is older.
	if version%3 == 2 {
		return nil
	}
	if err := f.Sync(); err != nil {
		return err
	}
	_, err := os.Stdout.Write(acknowledged)
	return err
}

func openDurably(dir, name string) (*os.File, error) {
	f, err := os.OpenFile(filepath.Join(dir, name), os.O_RDWR, 0)
	if !errors.Is(err, os.ErrNotExist) {
		return f, err
	}
	if f, err = os.OpenFile(filepath.Join(dir, name), os.O_RDWR|os.O_CREATE, 0o644); err != nil {
		return nil, err
	}
	parent, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	return f, errors.Join(parent.Sync(), parent.Close())
}

// writeLoad goes on until the file stop exists, or a call fails.
func writeLoad(dir, name string, round int, stop string) (err error) {
	random := rand.New(rand.NewPCG(uint64(round), uint64(len(name))))
	var f *os.File
	for step := 0; err == nil; step++ {
		if _, stopErr := os.Stat(stop); stopErr == nil {
			break
		}
		version, target := round*3_000_000+step, name
		if name == "reopened" && step%4 == 1 && step < 4*newFilesInRound {
			target = fmt.Sprint("new-", version)
		}
		if f == nil {
			if f, err = openDurably(dir, target); err != nil {
				return err
			}
		}
		limit := map[bool]int{true: loadPages, false: 3}[target == name]
		if err = writePages(f, version, random.IntN(limit), random.IntN(limit)); name == "reopened" {
			err, f = errors.Join(err, f.Close()), nil
		}
	}
	if f != nil {
		err = errors.Join(err, f.Close())
	}
	return err
}

// auditLoad deletes the files that nothing was acknowledged of, as they may be in any state.
func auditLoad(dir string) error {
	least := map[string]map[int]int{}
	for lines := bufio.NewReader(os.Stdin); ; {
		line, err := lines.ReadString('\n')
		if err != nil {
			break
		}
		var place, name string
		var page, version int
		if _, err := fmt.Sscan(line, &place, &name, &page, &version); err != nil {
			return fmt.Errorf("%q: %w", line, err)
		}
		if place != dir {
			continue
		}
		if least[name] == nil {
			least[name] = map[int]int{}
		}
		least[name][page] = version
	}
	entries, err := os.ReadDir(dir)
	if len(least) == 0 {
		return errors.New("nothing was acknowledged")
	}
	for _, entry := range entries {
		if least[entry.Name()] == nil {
			err = errors.Join(err, os.Remove(filepath.Join(dir, entry.Name())))
		}
	}
	for name, pages := range least {
		err = errors.Join(err, auditFile(filepath.Join(dir, name), pages))
	}
	return err
}

func auditFile(path string, pages map[int]int) error {
	content, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	for page, least := range pages {
		for number := page * pageSectors; number < (page+1)*pageSectors; number++ {
			got := content[min(number*sectorSize, len(content)):min((number+1)*sectorSize, len(content))]
			digits, _, _ := bytes.Cut(got, []byte(" "))
			version, _ := strconv.Atoi(string(digits)) // the comparison finds what is no number
			if version < least || !bytes.Equal(got, sector(filepath.Base(path), number, version)) {
				return fmt.Errorf("%s: version %d of page %d was acknowledged, but sector %d holds %.40q", path, least, page, number, got)
			}
		}
	}
	return nil
}
