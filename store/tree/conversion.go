package tree

import (
	"errors"

	"lz78fs/store"
)

// conversion turns one file into another that holds the same for its user.
type conversion struct {
	from, to view
	write    func(j *job, m *meter, dst *handle, src content) error
}

// verbatim compares two files byte for byte.
var verbatim = conversion{from: asPlain, to: asPlain}

func packing(how Packing) conversion {
	return conversion{from: asPlain, to: asBlob, write: func(j *job, m *meter, dst *handle, src content) error {
		return j.writeBlob(m, dst, src, how.policyFor(src.Size()))
	}}
}

func (j *job) writeBlob(m *meter, dst *handle, src content, policy store.Policy) error {
	blob := j.store.Create(dst, store.FileOptions{}, policy)
	err := j.transfer(m, blob, src)
	if err == nil {
		err = blob.Grow(src.Size())
	}
	if err != nil {
		// Emptying drops the dirty chunks, which closing would try to store.
		return errors.Join(err, blob.Truncate(0), blob.Close())
	}
	if err := blob.Close(); err != nil || policy.Parity == (store.Parity{}) {
		return err
	}
	_, err = j.store.Rewrite(j.ctx, draft{dst}, store.FileOptions{}, store.Goal{Parity: &policy.Parity}, func(float64) {})
	if length, sizeErr := dst.Size(); err == nil && sizeErr == nil {
		j.seals.add(policy.Parity, length, j.unit)
	}
	return err
}

// draft is a blob that no name leads to yet, so the order of its writes does not matter.
type draft struct{ *handle }

func (draft) Sync(bool) error { return nil }

var unpacking = conversion{from: asBlob, to: asPlain, write: func(j *job, m *meter, dst *handle, src content) error {
	if err := dst.Truncate(src.Size()); err != nil {
		return err
	}
	return j.transfer(m, sparseWriter{dst}, src)
}}

// convert fills dst from src, and reads it back from the disk to verify it.
func (j *job) convert(c conversion, m *meter, dst, src *handle) error {
	original, err := c.from(j, src)
	if err != nil {
		return err
	}
	if err = c.write(j, m, dst, original); err == nil {
		err = dst.Sync(false)
	}
	if err == nil {
		dst.DropCache()
		err = j.compare(m, original, dst, c.to)
	}
	return errors.Join(err, original.Close())
}

// matches reports errDiffers unless dst already is what convert would make of src.
func (j *job) matches(c conversion, m *meter, dst, src *handle) error {
	original, err := c.from(j, src)
	if err != nil {
		return err
	}
	return errors.Join(j.compare(m, original, dst, c.to), original.Close())
}

func (j *job) count(original, converted entry) {
	j.converted.Add(1)
	j.before.Add(original.diskBytes())
	j.after.Add(converted.diskBytes())
}
