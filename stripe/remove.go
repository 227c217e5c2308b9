package stripe

import (
	"errors"

	"go.uber.org/zap"

	"github.com/pmdsfs/pmdsfs/disks"
	"github.com/pmdsfs/pmdsfs/internal/block"
)

// Pin keeps a segment from being deleted until Unpin.
func (s *Store) Pin(id SegmentID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if seg := s.segments[id]; seg != nil {
		seg.pins++
	}
}

// Unpin ends one Pin.
func (s *Store) Unpin(id SegmentID) { s.release(id, -1, false) }

// Remove deletes a segment's pieces once it is no longer pinned.
func (s *Store) Remove(id SegmentID) { s.release(id, 0, true) }

// acquire pins a segment unless it has been removed.
func (s *Store) acquire(id SegmentID) *segment {
	s.mu.Lock()
	defer s.mu.Unlock()
	seg := s.segments[id]
	if seg == nil || seg.removed {
		return nil
	}
	seg.pins++
	return seg
}

// discard removes a segment that its creator still has pinned.
func (s *Store) discard(seg *segment) { s.release(seg.id, -1, true) }

func (s *Store) release(id SegmentID, pins int, remove bool) {
	s.mu.Lock()
	seg := s.segments[id]
	wake := false
	if seg != nil {
		seg.pins += pins
		if seg.removed = seg.removed || remove; seg.removed && seg.pins == 0 {
			delete(s.segments, id)
			s.doomed = append(s.doomed, seg)
			wake = len(s.doomed) == 1
		}
	}
	s.mu.Unlock()
	if wake {
		s.scheduler.Go(s.Reap)
	}
}

// Idle tells whether a segment is closed, its last record handed over, and nothing is using it.
func (s *Store) Idle(id SegmentID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	seg := s.segments[id]
	return seg == nil || seg.pins == 0 && !seg.changed
}

// Reap returns when the pieces of all removed and unpinned segments are deleted.
func (s *Store) Reap() {
	s.reaping.Lock()
	defer s.reaping.Unlock()
	for {
		s.mu.Lock()
		batch := s.doomed
		s.doomed = nil
		s.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		for _, seg := range batch {
			s.deletePieces(seg)
		}
		s.Measure()
	}
}

// deletePieces leaves what it can't delete to a later sweep.
func (s *Store) deletePieces(seg *segment) {
	var chores []chore
	s.mu.Lock()
	for _, id := range seg.slots {
		for _, d := range s.slot(id).disks {
			chores = append(chores, chore{d, func(d disks.Disk) error { return d.Remove(seg.id) }})
		}
	}
	s.mu.Unlock()
	s.do(chores)
	s.mu.Lock()
	s.setFootprint(seg, 0)
	s.mu.Unlock()
}

// A chore gives back some room on a disk.
type chore struct {
	disk *disk
	do   func(disks.Disk) error
}

// do puts off the chores of slow disks. A disk that is away is surveyed when it returns.
func (s *Store) do(chores []chore) {
	calls := make([]disks.Call, len(chores))
	for i, c := range chores {
		calls[i] = disks.Call{Member: c.disk.member, Do: c.do}
	}
	for i, err := range s.together(calls) {
		if c := chores[i]; errors.Is(err, disks.ErrStalled) {
			s.mu.Lock()
			c.disk.chores = append(c.disk.chores, c)
			s.mu.Unlock()
		} else if err != nil && !isAway(err) {
			s.log.Warn("leftovers stay on a disk until the next mount", zap.Error(err))
		}
	}
}

// Sweep deletes the pieces that surveys found of unknown segments, and what crashes left at the
// ends of known ones. Call it only when every segment in use is registered, and for good.
func (s *Store) Sweep() {
	s.surveying.Lock()
	defer s.surveying.Unlock()
	s.mu.Lock()
	due := make([][]chore, len(s.disks))
	rounds := 0
	for i, d := range s.disks {
		if d.unswept {
			d.chores = append(d.chores, s.chores(d)...)
			d.listing, d.unswept = nil, false
		}
		if d.online() {
			due[i], d.chores = d.chores, nil
			rounds = max(rounds, len(due[i]))
		}
	}
	s.mu.Unlock()
	if rounds == 0 {
		return
	}
	for round := range rounds {
		var chores []chore
		for _, list := range due {
			if round < len(list) {
				chores = append(chores, list[round])
			}
		}
		s.do(chores)
	}
	s.Measure()
}

func (s *Store) chores(d *disk) (chores []chore) {
	add := func(do func(disks.Disk) error) { chores = append(chores, chore{d, do}) }
	for _, piece := range d.listing {
		seg := s.segments[piece.ID]
		if seg == nil {
			add(func(d disks.Disk) error { return d.Remove(piece.ID) })
		} else if size := seg.footprint; seg.pins == 0 && seg.holding(d) == whole && hasSlack(piece, size) {
			add(func(d disks.Disk) error { return ignoreNoPiece(d.Trim(piece.ID, size)) })
		}
	}
	// Creating a piece makes the disk reclaim unpublished ones, whose room would else seem taken.
	scratch := s.newID()
	add(func(d disks.Disk) error {
		piece, err := d.Create(scratch, block.Size)
		if err != nil {
			return err
		}
		return piece.Close()
	})
	return chores
}

// hasSlack allows for the disk's own rounding, so that closed pieces are left alone.
func hasSlack(piece disks.PieceInfo, size int64) bool {
	return piece.Size > size || piece.Allocated > size+size/8+2*block.Size
}

func ignoreNoPiece(err error) error {
	if errors.Is(err, disks.ErrNoPiece) {
		return nil
	}
	return err
}

func isAway(err error) bool { return errors.Is(err, disks.ErrGone) || errors.Is(err, disks.ErrStalled) }
