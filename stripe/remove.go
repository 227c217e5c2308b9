package stripe

import (
	"errors"
	"slices"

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

// deletePieces leaves what it can't delete to the sweep after the disk's next survey.
func (s *Store) deletePieces(seg *segment) {
	var calls []disks.Call
	s.mu.Lock()
	for _, id := range seg.slots {
		for _, d := range s.slot(id).disks {
			calls = append(calls, disks.Call{Member: d.member, Do: func(d disks.Disk) error { return d.Remove(seg.id) }})
		}
	}
	s.mu.Unlock()
	s.scheduler.Together(calls, always)
	s.mu.Lock()
	s.setFootprint(seg, 0)
	s.mu.Unlock()
}

func always([]error) bool { return true }

// Sweep deletes the pieces that surveys found of unknown segments, and what crashes left at the
// ends of known ones. Call it only when every segment in use is registered, and for good.
func (s *Store) Sweep() {
	s.surveying.Lock()
	defer s.surveying.Unlock()
	s.mu.Lock()
	chores := make([][]disks.Call, len(s.disks))
	rounds := 0
	for i, d := range s.disks {
		if d.online() && d.unswept {
			chores[i] = s.chores(d)
			rounds = max(rounds, len(chores[i]))
		}
		d.listing, d.unswept = nil, false
	}
	s.mu.Unlock()
	for round := range rounds {
		var calls []disks.Call
		for _, list := range chores {
			if round < len(list) {
				calls = append(calls, list[round])
			}
		}
		errs := slices.DeleteFunc(s.scheduler.Together(calls, always), isAway)
		if err := errors.Join(errs...); err != nil {
			s.log.Warn("leftovers stay on a disk until the next mount", zap.Error(err))
		}
	}
	s.Measure()
}

func (s *Store) chores(d *disk) (calls []disks.Call) {
	add := func(do func(disks.Disk) error) { calls = append(calls, disks.Call{Member: d.member, Do: do}) }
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
	return calls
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
