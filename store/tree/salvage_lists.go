package tree

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// rebuiltSuffix is for a rebuilt file whose name another has in the destination.
const rebuiltSuffix = ".as-archived"

// rebuilder writes files from the lists in an archive's bundles, for when its catalogue cannot lead to them.
type rebuilder struct {
	*checker
	copier *copier
	domain *domain
	// files has the name of a bundle's file for each number. A stray one comes first, as only its kind lists files here then.
	files map[uint64]string
	// holdings has the last version of each file, by the job's path.
	holdings map[string]*holding
}

type holding struct {
	bundle.Holding
	// listedIn is the last bundle that has an entry for it.
	listedIn uint64
}

// rebuildLost comes once all that has a name is in the destination.
func (c *checker) rebuildLost(to *copier) {
	for _, d := range c.met {
		r := rebuilder{checker: c, copier: to, domain: d, files: map[uint64]string{}, holdings: map[string]*holding{}}
		lacksNames := c.auditOf(d).lacksNames
		for _, number := range r.findBundles(lacksNames) {
			r.readList(number)
		}
		r.rebuildAll()
		if lacksNames && d.isWhole() {
			r.saveCopies()
		}
	}
}

// findBundles returns in order the numbers of those whose lists are to be read.
func (r *rebuilder) findBundles(all bool) []uint64 {
	names, _ := r.domain.top.Names(r.domain.dirName) // the check has reported that
	slices.Sort(names)
	listed := map[uint64]bool{}
	for _, name := range names {
		usual, isStray := strings.CutSuffix(name, archive.StraySuffix)
		number, _, ok := bundle.ParseName(usual)
		if ok && (isStray || r.files[number] == "") {
			r.files[number] = name
		}
		if ok && (all || isStray || r.domain.lacksBundle(number)) {
			listed[number] = true
		}
	}
	return slices.Sorted(maps.Keys(listed))
}

// lacksBundle reports one that would become a stray at the next archiving.
func (d *domain) lacksBundle(number uint64) bool {
	if !d.isUsable() || d.refresh() != nil || d.HasJob() {
		return false
	}
	_, err := d.Bundle(number)
	return err != nil
}

func (r *rebuilder) readList(number uint64) {
	file := r.domain.ownFile(r.files[number])
	blob, err := r.openFile(file)
	if err != nil {
		r.fail(file.path, err)
		return
	}
	defer blob.Close()
	for h, err := range bundle.Holdings(r.store, blob) {
		if err != nil {
			r.fail(file.path, fmt.Errorf("its list of files: %w", err))
			return
		} else if !isPathOfTree(h.Path) {
			r.fail(file.path, fmt.Errorf("its list has the path %q, which is passed over", h.Path))
			continue
		}
		name := r.domain.inJob(h.Path)
		if !isPathOfTree(name) || r.source.start != "." && name != r.source.start {
			continue // it is outside the job
		}
		if last := r.holdings[name]; last != nil && last.isContinuedBy(h, number) {
			last.Runs, last.listedIn = append(last.Runs, h.Runs...), number
		} else {
			r.holdings[name] = &holding{h, number}
		}
	}
}

func isPathOfTree(name string) bool {
	first, _, _ := strings.Cut(name, "/")
	_, isWork := parseWorkName(first)
	return filepath.IsLocal(name) && name != "." && path.Clean(name) == name && !strings.Contains(name, "\x00") && !isWork
}

// isContinuedBy tells the next part of a file that spans bundles from a later version.
func (h *holding) isContinuedBy(next bundle.Holding, number uint64) bool {
	last := h.Runs[len(h.Runs)-1]
	return number > h.listedIn && next.Size == h.Size && next.Runs[0].At >= last.At+last.Length
}

func (r *rebuilder) rebuildAll() {
	names := slices.SortedFunc(maps.Keys(r.holdings), func(a, b string) int {
		x, y := r.holdings[a].Runs[0], r.holdings[b].Runs[0]
		return cmp.Or(cmp.Compare(x.Bundle, y.Bundle), cmp.Compare(x.Offset, y.Offset), cmp.Compare(a, b))
	})
	rebuilt := 0
	for _, name := range names {
		isNew, err := r.install(name, func(dst *handle) (*store.Salvaged, error) { return r.write(r.holdings[name], dst) })
		if r.fail(name, err); isNew {
			rebuilt++
		}
	}
	if rebuilt > 0 {
		r.observer.Noted(r.source.Show(r.domain.ownPath(".")), fmt.Sprintf("files rebuilt from the lists in its bundles: %d; they are as they were first archived, "+
			"without their modes, owners and times, and may have been deleted, moved or changed since", rebuilt))
	}
}

func (r *rebuilder) write(h *holding, dst *handle) (*store.Salvaged, error) {
	salvaged := newSalvaged(h.Size)
	// What no run covers is a hole, or was listed in a bundle that is lost.
	covered := int64(0)
	for _, run := range append(h.Runs, bundle.Run{At: h.Size}) {
		if run.At > covered {
			salvaged.Unconfirmed = append(salvaged.Unconfirmed, store.Range{Offset: covered, Length: run.At - covered})
		}
		gaps, err := r.rescueRun(sparseWriter{dst}, run, r.domain.ownFile(cmp.Or(r.files[run.Bundle], "-")))
		if err != nil {
			return nil, err
		}
		addGaps(salvaged, gaps...)
		covered = run.At + run.Length
	}
	return salvaged, nil
}

// saveCopies keeps the files that were changed after they were archived, whose names only the catalogue knew.
func (r *rebuilder) saveCopies() {
	names, _ := r.domain.top.Names(r.domain.dirName + "/copies") // it may be missing
	for _, name := range names {
		file, saved := r.domain.ownFile("copies/"+name), r.domain.inJob("lost+found."+name)
		blob, err := r.openFile(file)
		if err != nil {
			continue // it has no content
		}
		if archive.CopyID(name) != 0 {
			_, err = r.install(saved, func(dst *handle) (*store.Salvaged, error) {
				salvaged, err := r.store.Salvage(r.ctx, blob, sparseWriter{dst}, func(int64) {})
				return &salvaged, err
			})
			r.fail(file.path, err)
			r.observer.Noted(r.source.Show(file.path), "a changed file whose names may be lost, saved as "+saved)
		}
		blob.Close()
	}
}

// install reports whether the destination lacked the file.
func (r *rebuilder) install(name string, write func(dst *handle) (*store.Salvaged, error)) (isNew bool, err error) {
	to := r.copier
	if err := cmp.Or(r.ctx.Err(), r.makeDirs(backing.Parent(name))); err != nil {
		return false, err
	}
	dst, t, err := to.work.create(name, to.buildBeside.Load())
	if err != nil {
		return false, err
	}
	salvaged, err := write(dst)
	if err == nil {
		err = errors.Join(dst.Truncate(salvaged.Size), dst.Sync(true))
	}
	if dst.Close(); err == nil {
		name, isNew, err = r.place(t.path, name)
	}
	if isNew && len(salvaged.Gaps)+len(salvaged.Unconfirmed) > 0 {
		found := DamagedFile{Name: nameOf(name), State: Lost, Ranges: []Damage{}, Salvaged: salvaged}
		for _, gap := range salvaged.Gaps {
			found.add(Damage{gap.Offset, gap.Length, "its bundle is damaged or missing", false}, Lost)
		}
		r.recordOwn(found)
	}
	return isNew, errors.Join(err, to.work.discard(t))
}

func (r *rebuilder) place(built, name string) (_ string, isNew bool, err error) {
	for _, name = range []string{name, name + rebuiltSuffix} {
		there, err := r.copier.target.stat(name)
		if errors.Is(err, os.ErrNotExist) {
			err = r.copier.renameToNew(built, name)
			return name, err == nil, err
		}
		if there.isRegular() && r.copier.target.withBoth(built, name, unix.O_RDONLY, func(a, b *handle) error { return r.sameBytes(a, b, everyByte) }) == nil {
			return name, false, nil
		}
	}
	return name, false, errInTheWay
}

// makeDirs follows no symlink, as no call on a tree does.
func (r *rebuilder) makeDirs(dir string) error {
	if _, err := r.copier.target.stat(dir); !errors.Is(err, os.ErrNotExist) || dir == "." {
		return err
	} else if err := r.makeDirs(backing.Parent(dir)); err != nil {
		return err
	}
	return r.copier.target.Mkdir(dir, 0o700)
}
