package members

import (
	"errors"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/pmdsfs/pmdsfs/disks"
	"github.com/pmdsfs/pmdsfs/internal/api"
	"github.com/pmdsfs/pmdsfs/internal/label"
	"github.com/pmdsfs/pmdsfs/internal/text"
)

// maxOpaque bounds the roots, and the notes, so that neither crowds out the other.
const maxOpaque = disks.MaxLabelSize / 4

var errInactive = errors.New("the pool is not open for writing")

// Activate makes the pool writable if that can neither fork it nor roll it back, or if it was
// opened with Force. It settles an interrupted generation by committing one on top of it.
func (s *Set) Activate() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	switch {
	case s.closed:
		return errClosed
	case s.options.ReadOnly:
		return errInactive
	case s.active:
		return nil
	}
	if err := s.Readable(); err != nil {
		return err
	}
	if err := s.Current(); err != nil {
		return err
	}
	if !s.mayLead(slices.DeleteFunc(s.ordered(s.manifest), (*member).away)) {
		return s.noMajority()
	}
	if err := s.advance(s.manifest.Clone()); err != nil {
		return err
	}
	s.active = true
	return nil
}

// mayLead reports whether these disks suffice to rule out that the others have a newer history.
func (s *Set) mayLead(members []*member) bool {
	return s.active || s.vouched || s.options.Force || s.hasMajority(members)
}

// SetRoots durably stores where the metadata is, and which disks have been dropped.
func (s *Set) SetRoots(roots []byte) error {
	return s.change(func(m *label.Manifest) error { return setOpaque(&m.Roots, roots) })
}

// SetNotes durably stores what the pool's services want to remember.
func (s *Set) SetNotes(notes []byte) error {
	return s.change(func(m *label.Manifest) error { return setOpaque(&m.Notes, notes) })
}

func setOpaque(field *[]byte, value []byte) error {
	if len(value) > maxOpaque {
		return fmt.Errorf("a label has room for %d bytes of roots or notes, not %d", maxOpaque, len(value))
	}
	*field = slices.Clone(value)
	return nil
}

// Save makes a generation if the labels are behind on fault counts or dropped disks, or a disk
// that was slow lacks the last one. It does nothing unless the pool is active.
func (s *Set) Save() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	unsaved := func(entry label.Member) bool {
		m := s.members[entry.ID]
		return entry.Faults != m.health.Faults() || entry.Dropped != m.away() || m.missed && m.online()
	}
	if s.writable() != nil || !slices.ContainsFunc(s.manifest.Members, unsaved) {
		return nil
	}
	return s.advance(s.manifest.Clone())
}

func (s *Set) writable() error {
	switch {
	case s.closed:
		return errClosed
	case !s.active:
		return errInactive
	}
	return nil
}

// change makes a generation with an edited manifest.
func (s *Set) change(edit func(*label.Manifest) error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.changeLocked(edit)
}

func (s *Set) changeLocked(edit func(*label.Manifest) error) error {
	if err := s.writable(); err != nil {
		return err
	}
	next := s.manifest.Clone()
	if err := edit(&next); err != nil {
		return err
	}
	return s.advance(next)
}

// advance makes next the manifest: it prepares it on the disks, tells the host, and commits it.
func (s *Set) advance(next label.Manifest) error {
	if err := next.Validate(); err != nil {
		return err
	}
	takers, err := s.join(next)
	if err != nil {
		return err
	}
	s.refresh(next.Members)
	next.Lineage = s.lineage.Child(s.epoch, s.nonce)
	if size := len(label.Label{Manifest: next}.Encode()); size > disks.MaxLabelSize-maxOpaque {
		return fmt.Errorf("a label of %d bytes is too large: use fewer disks or shorter paths", size)
	}
	s.lineage = next.Lineage
	if takers, err = s.round(next, takers, takers, func(l *label.Label) { l.Manifest = next }); err != nil {
		return err
	}
	// From here on any Open adopts this generation, so the host is not ahead of the disks. Were
	// it told only after the commit, it could vouch for other disks while one has committed.
	s.host.Written = next.Lineage.Generation
	s.remember(next)
	if takers, err = s.round(next, takers, takers, func(l *label.Label) { l.Committed = next.Lineage.Generation }); err != nil {
		return err
	}
	for _, m := range takers {
		m.missed = false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.manifest = next
	return nil
}

// join has the disks promise our epoch, if they haven't yet, and returns those that have.
func (s *Set) join(next label.Manifest) ([]*member, error) {
	all := s.ordered(next)
	if s.epoch == 0 {
		highest := max(s.host.Promised, s.lineage.Generation.Epoch)
		for _, m := range all {
			highest = max(highest, m.copies.Promised)
		}
		s.epoch, s.nonce = highest+1, s.env.Rand.Uint64()
		s.host.Promised = s.epoch
		s.remember(s.manifest)
	}
	newcomers := slices.DeleteFunc(slices.Clone(all), func(m *member) bool { return m.copies.Promised == s.epoch })
	joined, err := s.round(next, all, newcomers, func(l *label.Label) { l.Promised = s.epoch })
	if err != nil {
		return nil, err
	}
	for _, m := range joined {
		m.joined = s.epoch
	}
	return joined, nil
}

// round writes an edited label to the writers, which are among the takers. It returns the
// takers that are left, and fails if they are too few for the manifest.
func (s *Set) round(next label.Manifest, takers, writers []*member, edit func(*label.Label)) ([]*member, error) {
	without := func(errs []error) []*member {
		return slices.DeleteFunc(slices.Clone(takers), func(m *member) bool {
			i := slices.Index(writers, m)
			return i >= 0 && errs[i] != nil
		})
	}
	enough := func(left []*member) bool { return broken(next, s.holderAmong(left)) == nil && s.mayLead(left) }
	errs := s.writeLabels(writers, edit, func(errs []error) bool { return enough(without(errs)) })
	if left := without(errs); enough(left) {
		return left, nil
	}
	err := fmt.Errorf("write the labels of pool %s: %w:", text.Name(next.Name), api.ErrUnavailable)
	for i, m := range writers {
		if errs[i] != nil {
			err = fmt.Errorf("%w\n  %s: %w", err, text.Name(m.place.Path), errs[i])
		}
	}
	return nil, err
}

// writeLabels replaces one copy on each disk with an edit of its newest.
func (s *Set) writeLabels(members []*member, edit func(*label.Label), enough func([]error) bool) []error {
	calls, written := make([]disks.Call, len(members)), make([]func(), len(members))
	for i, m := range members {
		l := m.copies.Label
		edit(&l)
		calls[i].Member = m.health
		calls[i].Do, written[i] = m.copies.stage(l)
	}
	errs := s.env.Scheduler.Together(calls, enough)
	for i, m := range members {
		switch {
		case errs[i] == nil:
			written[i]()
		case errors.Is(errs[i], disks.ErrStalled):
			m.missed = true
		case !m.away():
			s.env.Log.Warn("a label could not be written", zap.String("disk", text.Name(m.place.Path)), zap.Error(errs[i]))
			m.health.NoteWrite(errs[i])
		}
	}
	return errs
}

// refresh puts what is known of the disks now into their entries.
func (s *Set) refresh(entries []label.Member) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range entries {
		entry := &entries[i]
		m := s.members[entry.ID]
		entry.Path, entry.Host, entry.MountPoint, entry.Size = m.place.Path, m.place.Host, m.place.MountPoint, m.size
		entry.Joined, entry.Dropped, entry.Faults = m.joined, m.away(), m.health.Faults()
	}
}

// remember updates the host's record. The disks alone are the pool, so a failure stops nothing.
func (s *Set) remember(layout label.Manifest) {
	s.host.Layout = layout
	if err := s.env.State.Remember(s.id, s.host); err != nil {
		s.env.Log.Warn("this host can't remember the pool", zap.Error(err))
	}
}
