package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// Target is the path of something in a mount, which a request is about.
type Target string

func (t Target) read(name string) (answer []byte, err error) {
	err = backing.Uninterrupted(func() error {
		answer = make([]byte, maxValue)
		length, err := unix.Getxattr(string(t), name, answer)
		answer = answer[:max(length, 0)]
		return err
	})
	return answer, err
}

// Status returns the daemon's JSON.
func (t Target) Status() ([]byte, error) { return t.read(statusName) }

// Run returns when the task has ended. Once ctx ends, it cancels the task. A task that the daemon has cancelled
// ends with ECANCELED too, and may be run again. The error is
// ECONNABORTED if the daemon died meanwhile, and ENOTSUP or ENODATA if it is too old to know the command.
func (t Target) Run(ctx context.Context, request Request, progress func(fraction float64)) (Result, error) {
	var last report
	var err error
	p := poll{ID: rand.Uint64(), Request: request, BodyLength: len(request.Body)}
	for piece := range slices.Chunk(request.Body, maxValue) {
		if err := backing.Uninterrupted(func() error { return unix.Setxattr(string(t), fmt.Sprint(bodyPrefix, p.ID), piece, 0) }); err != nil {
			return Result{}, err
		}
	}
	backing.Retry(math.MaxInt64, func() bool {
		p.Cancel = ctx.Err() != nil
		if last, err = t.poll(p); err == nil {
			p.Again = true
			progress(last.Progress)
		}
		return err != nil || last.Result != nil
	})
	switch {
	case err == nil:
		return *last.Result, nil
	case p.Again && errors.Is(err, unix.ENOTCONN):
		err = unix.ECONNABORTED
	case !p.Again && request.Command.isInFirstRelease() && backing.IsOneOf(err, unix.ENOTSUP, unix.ENODATA):
		// A daemon of the first release may outlast an upgrade.
		_, err = t.read(prefix + string(request.Command))
	}
	return Result{}, err
}

func (t Target) poll(p poll) (r report, err error) {
	text, _ := json.Marshal(p) // it has only plain fields
	if text, err = t.read(taskPrefix + string(text)); err == nil {
		err = json.Unmarshal(text, &r)
	}
	return r, err
}
