package meta

import (
	"sync"

	"github.com/tidwall/btree"

	"github.com/pmdsfs/pmdsfs/stripe"
)

const (
	maxStretches   = 300_000 // about 25 MiB
	evictedAtATime = 16

	holeMark     = -1
	reservedMark = -2
)

// A stretch is a whole extent of a file, or some part of a hole.
type stretch struct {
	inode      uint64
	start, end int64
	segment    stripe.SegmentID
	at         int64 // the offset in the segment, or a mark
}

func stretchOf(inode uint64, e Extent) stretch {
	s := stretch{inode, e.Offset, e.End(), e.Segment, e.SegmentOffset}
	if e.Reserved {
		s.at = reservedMark
	}
	return s
}

func (s stretch) extent() Extent {
	return Extent{Offset: s.start, Length: s.end - s.start, Segment: s.segment, SegmentOffset: max(s.at, 0), Reserved: s.at == reservedMark}
}

// An extentCache holds what is known of files' current layouts. It knows holes too, so that
// an append needs no seek in the index, and the keys of a punched range aren't walked again.
type extentCache struct {
	mu        sync.Mutex
	stretches *btree.BTreeG[stretch]
	hint      btree.PathHint
	hand      stretch // where eviction goes on
	scratch   []stretch
}

func newStretches() *btree.BTreeG[stretch] {
	less := func(a, b stretch) bool { return a.inode < b.inode || a.inode == b.inode && a.end < b.end }
	return btree.NewBTreeGOptions(less, btree.Options{NoLocks: true, Degree: 16})
}

// lookup appends up to limit extents that overlap [from, to), and returns how far it knows.
func (c *extentCache) lookup(found []Extent, inode uint64, from, to int64, limit int) ([]Extent, int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stretches.AscendHint(stretch{inode: inode, end: from + 1}, func(s stretch) bool {
		if s.inode != inode || s.start > from {
			return false
		}
		if from = s.end; s.at != holeMark {
			found = append(found, s.extent())
		}
		return from < to && len(found) < limit
	}, &c.hint)
	return found, from
}

// learn notes that [from, to), widened to hold them whole, has just these extents.
func (c *extentCache) learn(inode uint64, from, to int64, extents []Extent) {
	if len(extents) > 0 {
		from, to = min(from, extents[0].Offset), max(to, extents[len(extents)-1].End())
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	stale := c.scratch[:0]
	c.stretches.AscendHint(stretch{inode: inode, end: from}, func(s stretch) bool {
		if s.inode != inode || s.start > to {
			return false
		}
		if s.at == holeMark || s.end > from && s.start < to {
			stale = append(stale, s)
		}
		return true
	}, &c.hint)
	for _, s := range stale {
		if s.at == holeMark {
			from, to = min(from, s.start), max(to, s.end)
		}
		c.stretches.DeleteHint(s, &c.hint)
	}
	c.scratch = stale
	for _, e := range extents {
		c.addHole(inode, from, e.Offset)
		c.stretches.SetHint(stretchOf(inode, e), &c.hint)
		from = e.End()
	}
	c.addHole(inode, from, to)
	for c.stretches.Len() > maxStretches {
		c.evict()
	}
}

func (c *extentCache) addHole(inode uint64, from, to int64) {
	if from < to {
		c.stretches.SetHint(stretch{inode: inode, start: from, end: to, at: holeMark}, &c.hint)
	}
}

// evict drops a few stretches, sweeping round the cache like a clock's hand.
func (c *extentCache) evict() {
	victims := c.scratch[:0]
	c.stretches.Ascend(c.hand, func(s stretch) bool {
		victims = append(victims, s)
		return len(victims) < evictedAtATime
	})
	c.hand, c.scratch = stretch{}, victims
	for _, s := range victims {
		c.stretches.DeleteHint(s, &c.hint)
		c.hand = s
	}
}

func (c *extentCache) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stretches = newStretches()
}
