package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	mebibyte = 1 << 20

	realLogs, silesia, goSource, executables = "real logs", "Silesia", "Go source in one file", "executables"
)

var kindNames = []string{realLogs, silesia, goSource, executables}

// kind is one kind of real data, in one file.
type kind struct {
	name, path string
	content    []byte
}

// dataSet is what the workloads store. The paths are plain files outside any mount.
type dataSet struct {
	// The first four have the same length, that of the default cache.
	source, executables, logs, random, large []byte
	// kinds lacks the shared ones where they are missing, which notes then says.
	kinds []kind
	notes []string
	// treeDirs are the parts of Go's source that make the tree.
	treeDirs []string

	largePath, randomPath, tarPath, goSource string
	// corpusPath is the input of the classic programs.
	corpusPath string
}

func (b *bench) makeData() (*dataSet, error) {
	goRoot, err := b.output("go", "env", "GOROOT")
	if err != nil {
		return nil, err
	}
	partSize := b.scaled(cacheMiB * mebibyte)
	d := &dataSet{
		logs: jsonLogs(partSize), random: make([]byte, partSize), goSource: filepath.Join(goRoot, "src"),
		treeDirs:  []string{"crypto", "encoding", "go", "net", "runtime"},
		largePath: filepath.Join(b.Dir, "large"), randomPath: filepath.Join(b.Dir, "random"), tarPath: filepath.Join(b.Dir, "tree.tar"),
	}
	if b.Small {
		d.treeDirs = []string{"encoding"}
	}
	_, _ = rand.NewChaCha8([32]byte{}).Read(d.random) // never fails
	source, sourceErr := joined(d.goSource, ".go")
	tools, toolsErr := joined(filepath.Join(goRoot, "pkg", "tool"), "")
	if err := errors.Join(sourceErr, toolsErr); err != nil {
		return nil, err
	}
	d.source, d.executables = cycled(source, partSize), cycled(tools, partSize)
	d.large = slices.Concat(d.source, d.executables, d.logs)

	addKind := func(name string, content []byte) {
		k := kind{name, filepath.Join(b.Dir, name), content[:b.scaled(len(content))]}
		d.kinds, err = append(d.kinds, k), errors.Join(err, os.WriteFile(k.path, k.content, 0o644))
	}
	shared := filepath.Join(cmp.Or(os.Getenv("LZ78FS_SHARED"), "../shared"), "corpus")
	// The logs are too few to time, so they are repeated, where no chunk can hold a byte twice.
	if logs, err := joined(filepath.Join(shared, "logs"), ""); err == nil && len(logs) > mebibyte {
		addKind(realLogs, cycled(logs, 48*mebibyte))
	} else {
		d.notes = append(d.notes, "There are no figures for real logs: $LZ78FS_SHARED/corpus/logs must hold more than 1 MiB.")
	}
	if files, err := joined(filepath.Join(shared, "silesia"), ""); err == nil && len(files) > 8*mebibyte {
		addKind(silesia, files)
	} else {
		d.notes = append(d.notes, "There are no figures for Silesia, which $LZ78FS_SHARED/corpus/silesia must hold. The classic programs took Go source.")
	}
	addKind(goSource, source)
	addKind(executables, tools)
	d.corpusPath = cmp.Or(d.kind(silesia), d.kind(goSource)).path
	return d, errors.Join(err,
		os.WriteFile(d.largePath, d.large, 0o644), os.WriteFile(d.randomPath, d.random, 0o644),
		b.exec("tar", slices.Concat([]string{"-C", d.goSource, "--mode=u+w", "-cf", d.tarPath}, d.treeDirs)...), b.exec("sync"))
}

func (d *dataSet) kind(name string) *kind {
	if i := slices.IndexFunc(d.kinds, func(k kind) bool { return k.name == name }); i >= 0 {
		return &d.kinds[i]
	}
	return nil
}

func (d *dataSet) describe() string {
	parts := []string{fmt.Sprintf("the large file, %d MB", len(d.large)/1e6)}
	for _, k := range d.kinds {
		parts = append(parts, fmt.Sprintf("%s, %d MB", k.name, len(k.content)/1e6))
	}
	return strings.Join(parts, "; ")
}

// joined concatenates the files under dir whose names end in suffix.
func joined(dir, suffix string) (all []byte, err error) {
	var files [][]byte
	err = filepath.WalkDir(dir+"/", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() || !strings.HasSuffix(path, suffix) {
			return err
		}
		content, err := os.ReadFile(path)
		files = append(files, content)
		return err
	})
	all = slices.Concat(files...)
	if err == nil && len(all) == 0 {
		err = fmt.Errorf("%s holds no data", dir)
	}
	return all, err
}

// cycled repeats data, at a distance far beyond any codec's window.
func cycled(data []byte, length int) []byte { return bytes.Repeat(data, length/len(data)+1)[:length] }

func jsonLogs(length int) []byte {
	random := rand.New(rand.NewPCG(7, 8))
	pick := func(words ...string) string { return words[random.IntN(len(words))] }
	logs := make([]byte, 0, length+1024)
	for millisecond := 0; len(logs) < length; millisecond += random.IntN(20) {
		logs = fmt.Appendf(logs,
			`{"time":"2024-05-01T%02d:%02d:%02d.%03dZ","level":"%s","service":"%s","method":"%s","path":"/api/v1/%s/%d","status":%s,"duration_ms":%d,"request_id":"%08x"}`+"\n",
			millisecond/3_600_000%24, millisecond/60_000%60, millisecond/1000%60, millisecond%1000,
			pick("info", "info", "info", "debug", "warn"), pick("gateway", "billing", "search", "auth"), pick("GET", "GET", "POST", "PUT"),
			pick("users", "orders", "items", "sessions"), random.IntN(10_000), pick("200", "200", "200", "404", "500"), random.IntN(300), random.Uint32())
	}
	return logs[:length]
}
