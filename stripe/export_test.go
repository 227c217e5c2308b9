package stripe

var ErrStopped, ErrLogFull = errStopped, errLogFull

// Seed lets tests forge a block that verifies.
func (s *Store) Seed(id SegmentID, position int) uint64 { return s.seed(s.segments[id], position) }
