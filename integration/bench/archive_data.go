package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// npmPackages are those of a usual web project. npmDate pins what they depend on.
var npmPackages = []string{
	"express@4.19.2", "lodash@4.17.21", "rxjs@7.8.1", "date-fns@3.6.0", "react-dom@18.3.1",
	"eslint@8.57.0", "webpack@5.91.0", "jest@29.7.0", "@babel/preset-env@7.24.5",
}

const (
	npmDate       = "2024-06-01"
	checkoutCount = 13
)

// goTreePath is all of Go's source, or a tenth of it for a small run.
func (b *bench) goTreePath() string {
	if b.Small {
		return filepath.Join(b.data.goSource, "runtime")
	}
	return b.data.goSource
}

// copyGoTree is a step that makes a copy which may be changed.
func (b *bench) copyGoTree(dir string) func() error {
	return b.shell(b.Dir, `cp -a "$1/." "$2"; chmod -R u+w "$2"`, b.goTreePath(), dir)
}

func (b *bench) installNpmTree(dir string) error {
	packages := npmPackages[:max(b.scaled(len(npmPackages)), 2)]
	return inOrder(func() error { return os.Mkdir(dir, 0o755) },
		b.do("npm", append([]string{"install", "--prefix", dir, "--before", npmDate, "--ignore-scripts", "--no-audit", "--no-fund"}, packages...)...))
}

// checkOut takes commits that are evenly spread over this project's history.
func (b *bench) checkOut(dir string) error {
	history, err := b.output("git", "rev-list", "--first-parent", "--reverse", "HEAD")
	commits := strings.Fields(history)
	if err == nil && len(commits) < checkoutCount {
		err = errors.New("this clone has too few commits")
	}
	for i := 1; i <= checkoutCount && err == nil; i++ {
		err = b.shell(".", `mkdir -p "$2"; git archive "$1" | tar -x -C "$2"`, commits[i*len(commits)/checkoutCount-1], fmt.Sprintf("%s/%02d", dir, i))()
	}
	return err
}

// treeFile is a regular file.
type treeFile struct {
	name string
	size int
}

// filesOf lists a tree's regular files in a random order, which a seed decides.
func filesOf(dir string, seed uint64) (files []treeFile, total int, err error) {
	err = fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			files, total = append(files, treeFile{name, int(info.Size())}), total+int(info.Size())
		}
		return err
	})
	rand.New(rand.NewPCG(seed, 78)).Shuffle(len(files), func(i, j int) { files[i], files[j] = files[j], files[i] })
	return files, total, err
}

// editTree inserts ten new lines in the middle of one file in a hundred, and returns those files.
func editTree(dir string, night int) ([]treeFile, error) {
	files, _, err := filesOf(dir, uint64(night))
	files = files[:len(files)/100]
	random := rand.New(rand.NewPCG(uint64(night), 1))
	for _, f := range files {
		path := filepath.Join(dir, f.name)
		content, readErr := os.ReadFile(path)
		var lines []byte
		for range 10 {
			lines = fmt.Appendf(lines, "\t%s_%x := %s(%d)\n", someWords(random, 1), random.Uint32(), someWords(random, 1), random.IntN(1000))
		}
		middle := bytes.LastIndexByte(content[:len(content)/2], '\n') + 1
		err = errors.Join(err, readErr, os.WriteFile(path, slices.Concat(content[:middle], lines, content[middle:]), 0o644))
	}
	return files, err
}

// someWords draws from a made-up language, in which a few words are common and most are rare.
func someWords(random *rand.Rand, count int) string {
	const consonants, vowels = "tnshrdlcmwfgpbvk", "eaoi"
	words := make([]string, count)
	for i := range words {
		var word []byte
		for rank := uint32(1<<random.IntN(14)) | random.Uint32N(1<<random.IntN(14)); rank > 0; rank >>= 6 {
			word = append(word, consonants[rank%16], vowels[rank/16%4])
		}
		words[i] = string(word)
	}
	return strings.Join(words, " ")
}

// shopDay is the SQL of one day in a shop's database. The first fills it. Each later one adds 1% to the
// customers and orders, ships the last day's orders, has 0.1% of the customers move, and deletes the oldest 1% of the events.
func shopDay(night, orders int) []byte {
	random := rand.New(rand.NewPCG(uint64(night), 2))
	sql, count, customers := []byte("BEGIN;\n"), orders, orders/10
	if night == 1 {
		sql = append(sql, `CREATE TABLE customers(id INTEGER PRIMARY KEY, name TEXT, email TEXT, address TEXT);
			CREATE TABLE orders(id INTEGER PRIMARY KEY, customer INTEGER, placed TEXT, cents INTEGER, status TEXT, note TEXT);
			CREATE TABLE events(id INTEGER PRIMARY KEY, at TEXT, session TEXT, path TEXT);`...)
	} else {
		count = orders / 100
		sql = fmt.Appendf(sql, "UPDATE orders SET status = 'shipped' WHERE status = 'open';\nDELETE FROM events WHERE id <= %d;\n", (night-1)*count)
		for range customers / 1000 {
			sql = fmt.Appendf(sql, "UPDATE customers SET address = '%d %s' WHERE id = %d;\n", random.IntN(200), someWords(random, 3), random.IntN(customers))
		}
	}
	for i := range count {
		// A day has a hundredth of the first night's orders, and the last day's are open.
		status, second := "shipped", 1_700_000_000+night*86400-(count-i)*86400/(orders/100)
		if i >= count-orders/100 {
			status = "open"
		}
		if i%10 == 0 {
			sql = fmt.Appendf(sql, "INSERT INTO customers VALUES(NULL, '%s', '%s%d@example.com', '%d %s');\n",
				someWords(random, 2), someWords(random, 1), random.IntN(1000), random.IntN(200), someWords(random, 3))
		}
		sql = fmt.Appendf(sql, "INSERT INTO orders VALUES(NULL, %d, datetime(%d, 'unixepoch'), %d, '%s', '%s');\n",
			random.IntN(customers), second, random.IntN(30_000), status, someWords(random, random.IntN(12)))
		sql = fmt.Appendf(sql, "INSERT INTO events VALUES(NULL, datetime(%d, 'unixepoch'), '%08x', '/items/%s/%d');\n",
			second, random.Uint32(), someWords(random, 1), random.IntN(5000))
	}
	return append(sql, "COMMIT;\n"...)
}

// A nightMaker brings dir to what is to be kept of a night, from 1 on. It may use the directory work.
type nightMaker func(dir, work string, night int) error

func (b *bench) treeNight(dir, _ string, night int) error {
	if night == 1 {
		return b.copyGoTree(dir)()
	}
	_, err := editTree(dir, night)
	return err
}

func (b *bench) dumpNight(dir, work string, night int) error {
	if err := os.WriteFile(work+"/day.sql", shopDay(night, b.scaled(300_000)), 0o644); err != nil {
		return err
	}
	return b.shell(work, `sqlite3 -bail shop.db <day.sql; sqlite3 shop.db .dump >"$1/shop.sql"`, dir)()
}

// imageNight changes the image where it is, as a running machine does: it replaces 1% of the files, and adds a log.
func (b *bench) imageNight(dir, work string, night int) error {
	image, root := dir+"/disk.img", work+"/root"
	if night == 1 {
		return inOrder(b.copyGoTree(root), b.shell(root, `cp -r "$1"/../bin programs`, b.data.goSource),
			b.do("mkfs.ext4", "-q", "-b", "4096", "-d", root, image, fmt.Sprint(b.scaled(512), "M")))
	}
	edited, err := editTree(root, night)
	log := jsonLogs(night * b.scaled(2*mebibyte))[(night-1)*b.scaled(2*mebibyte):]
	commands := fmt.Appendf(nil, "write ../log log.%d\n", night)
	for _, f := range edited {
		commands = fmt.Appendf(commands, "cd \"/%s\"\nrm \"%s\"\nwrite \"%s\" \"%[2]s\"\n", filepath.Dir(f.name), filepath.Base(f.name), f.name)
	}
	if err = errors.Join(err, os.WriteFile(work+"/log", log, 0o644), os.WriteFile(work+"/commands", commands, 0o644)); err != nil {
		return err
	}
	// The status of debugfs does not tell whether its commands worked.
	return b.shell(root, `debugfs -w -f ../commands "$1"; e2fsck -fn "$1"; debugfs -R "cat \"$2\"" "$1" | cmp - "$2"`, image, edited[0].name)()
}
