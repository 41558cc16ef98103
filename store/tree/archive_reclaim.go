package tree

import (
	"cmp"
	"slices"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
)

// reclaim gives back the space of content that no file needs. The job must have no bundle.Writer.
func (s *archiveSession) reclaim() error {
	var survey archive.Survey
	if err := s.readingCurrent(func() (err error) {
		survey, err = s.archive.Survey(s.ctx)
		return err
	}); err != nil {
		return err
	}
	drop := archive.Step{Action: archive.Reclaim, Sequence: survey.Sequence, Orphans: survey.Orphans}
	var wasteful []bundle.Info
	live := map[uint64]int64{}
	for _, info := range survey.Bundles {
		for _, r := range survey.Live[info.Number] {
			live[info.Number] += r.Length
		}
		if live[info.Number] == 0 {
			drop.Drop = append(drop.Drop, info)
		} else if bundle.IsWorthCompacting(info, live[info.Number]) {
			wasteful = append(wasteful, info)
		}
	}
	if len(drop.Drop)+len(drop.Orphans) > 0 {
		if err := s.giveUp(drop.Drop, drop); err != nil {
			return err
		}
	}
	// Those that need the least room make room for the others.
	slices.SortFunc(wasteful, func(a, b bundle.Info) int { return cmp.Compare(live[a.Number], live[b.Number]) })
	for _, old := range wasteful {
		compacted, err := bundle.Compact(s.ctx, s.archive.Dir(), s.store, old, survey.Live[old.Number])
		if backing.IsFull(err) {
			s.noteOnce(s.archive.Name(), "there is no room to write a bundle again without what has been deleted; a later run will")
		} else if err != nil {
			s.fail(s.archive.Name()+"/"+old.Name(), err)
		} else if err := s.giveUp([]bundle.Info{old}, archive.Step{Action: archive.Reclaim, Sequence: survey.Sequence, Bundles: []bundle.Info{compacted}}); err != nil {
			return err
		}
	}
	return s.ctx.Err()
}

// giveUp takes a step that deletes the files of some bundles, unless a deleted file that is open still needs them.
func (s *archiveSession) giveUp(former []bundle.Info, step archive.Step) error {
	for _, info := range former {
		s.archive.ForgetBundle(info.Number) // SMB cannot delete a file that is open
	}
	if _, err := s.take(step); err != nil {
		return err
	}
	return s.readingCurrent(func() error {
		now, err := s.archive.Bundles()
		if err != nil {
			return err
		}
		stored := map[uint64]int64{}
		for _, info := range now {
			stored[info.Number] = info.Stored
		}
		for _, info := range former {
			s.reclaimed += max(info.Stored-stored[info.Number], 0)
		}
		return nil
	})
}
