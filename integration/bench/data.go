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
	// partSize makes the large file three times the default cache.
	partSize = 128 * mebibyte
)

// treeDirs are the parts of Go's source that make the tree.
var treeDirs = []string{"crypto", "encoding", "go", "net", "runtime"}

// dataSet is what the workloads store. The paths are plain files outside any mount.
type dataSet struct {
	source, executables, logs, random, large []byte

	largePath, randomPath, tarPath, goSource string
	// corpusPath is the input of the classic programs.
	corpusPath, corpusName string
}

func (b *bench) makeData() (*dataSet, error) {
	goRoot, err := b.output("go", "env", "GOROOT")
	if err != nil {
		return nil, err
	}
	d := &dataSet{
		logs: jsonLogs(partSize), random: make([]byte, partSize), goSource: filepath.Join(goRoot, "src"),
		largePath: filepath.Join(b.Dir, "large"), randomPath: filepath.Join(b.Dir, "random"), tarPath: filepath.Join(b.Dir, "tree.tar"),
	}
	_, _ = rand.NewChaCha8([32]byte{}).Read(d.random) // never fails
	source, sourceErr := joined(d.goSource, ".go")
	tools, toolsErr := joined(filepath.Join(goRoot, "pkg", "tool"), "")
	if err := errors.Join(sourceErr, toolsErr); err != nil {
		return nil, err
	}
	d.source, d.executables = cycled(source, partSize), cycled(tools, partSize)
	d.large = slices.Concat(d.source, d.executables, d.logs)

	corpus, corpusName := slices.Concat(d.source[:32*mebibyte], d.executables[:32*mebibyte], d.logs[:32*mebibyte]), "source, executables and logs"
	if silesia, err := joined(filepath.Join(cmp.Or(os.Getenv("LZ78FS_SHARED"), "../shared"), "corpus", "silesia"), ""); err == nil {
		corpus, corpusName = silesia, "files of the Silesia corpus, joined"
	}
	d.corpusPath, d.corpusName = filepath.Join(b.Dir, "corpus"), fmt.Sprintf("%d MB of %s", len(corpus)/1e6, corpusName)
	return d, errors.Join(
		os.WriteFile(d.largePath, d.large, 0o644), os.WriteFile(d.randomPath, d.random, 0o644), os.WriteFile(d.corpusPath, corpus, 0o644),
		b.exec("tar", slices.Concat([]string{"-C", d.goSource, "--mode=u+w", "-cf", d.tarPath}, treeDirs)...), b.exec("sync"))
}

// joined concatenates the files under dir whose names end in suffix.
func joined(dir, suffix string) (all []byte, err error) {
	err = filepath.WalkDir(dir+"/", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() || !strings.HasSuffix(path, suffix) {
			return err
		}
		content, err := os.ReadFile(path)
		all = append(all, content...)
		return err
	})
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
	var logs []byte
	for millisecond := 0; len(logs) < length; millisecond += random.IntN(20) {
		logs = fmt.Appendf(logs,
			`{"time":"2024-05-01T%02d:%02d:%02d.%03dZ","level":"%s","service":"%s","method":"%s","path":"/api/v1/%s/%d","status":%s,"duration_ms":%d,"request_id":"%08x"}`+"\n",
			millisecond/3_600_000%24, millisecond/60_000%60, millisecond/1000%60, millisecond%1000,
			pick("info", "info", "info", "debug", "warn"), pick("gateway", "billing", "search", "auth"), pick("GET", "GET", "POST", "PUT"),
			pick("users", "orders", "items", "sessions"), random.IntN(10_000), pick("200", "200", "200", "404", "500"), random.IntN(300), random.Uint32())
	}
	return logs[:length]
}
