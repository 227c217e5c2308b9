package stripe

import (
	"slices"
	"sync/atomic"

	"github.com/pmdsfs/pmdsfs/disks"
)

// Info is the state of one segment.
type Info struct {
	ID    SegmentID
	Size  int64 // of its durable data
	Piece int64 // the length of each piece
	Data  int   // the chunks of a stripe that hold data
	// Margin is how many more disks it may lose, whichever they are. Below 0 some of it is lost.
	Margin int
	Within int             // how many of its pieces are whole and within reach
	Lacked []*disks.Member // the disks, online or not, that should have a whole piece and have none
	// Full means that each slot's own disk is online and has its piece.
	Full     bool
	Filling  bool
	Outdated bool // it is not laid out as a new one would be
}

// Segments returns the state of all segments, by id.
func (s *Store) Segments() []Info {
	s.mu.Lock()
	defer s.mu.Unlock()
	online := make([]bool, len(s.disks))
	for i, d := range s.disks {
		online[i] = d.online()
	}
	infos := make([]Info, 0, len(s.segments))
	for _, seg := range s.segments {
		if !seg.removed {
			infos = append(infos, s.info(seg, online))
		}
	}
	slices.SortFunc(infos, func(a, b Info) int { return a.ID.Compare(b.ID) })
	return infos
}

func (s *Store) info(seg *segment, online []bool) Info {
	c := seg.code
	info := Info{
		ID: seg.id, Size: seg.runs.columns() * c.columnBytes(), Piece: c.pieceBytes(seg.runs),
		Data: len(c.data) / c.planes, Full: true, Filling: seg.draft != nil, Outdated: s.outdated(seg),
	}
	var lost []int
	for position, id := range seg.slots {
		if len(seg.runs) == 0 {
			break // it has no pieces to lose
		}
		home := s.home(id)
		if seg.holding(home) == whole && online[home.index] {
			continue
		}
		info.Full = false
		if home != nil && seg.holding(home) != whole {
			info.Lacked = append(info.Lacked, home.member)
		}
		if !slices.ContainsFunc(s.slot(id).disks, func(d *disk) bool { return online[d.index] && seg.holding(d) == whole }) {
			lost = append(lost, position)
		}
	}
	info.Margin, info.Within = c.margin(lost), c.chunks-len(lost)
	return info
}

// Footing returns the room on a member's disk, and how much of it the pool's pieces take
// and would take if it had them all.
func (s *Store) Footing(m *disks.Member) (space disks.Space, used, need int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, d := range slices.Backward(s.disks) {
		if d.member == m {
			return d.space, d.used, d.slot.need
		}
	}
	return disks.Space{}, 0, 0
}

type traffic struct{ read, written, stored, moved, healed atomic.Int64 }

// Traffic counts what the store has done.
type Traffic struct {
	ReadBytes    int64 // from the disks
	WrittenBytes int64 // to the disks
	StoredBytes  int64 // by Append
	MovedBytes   int64 // by AppendMoved
	HealedBlocks int64
}

// Traffic returns the counts so far.
func (s *Store) Traffic() Traffic {
	t := &s.traffic
	return Traffic{t.read.Load(), t.written.Load(), t.stored.Load(), t.moved.Load(), t.healed.Load()}
}
