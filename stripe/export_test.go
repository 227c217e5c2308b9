package stripe

var ErrStopped, ErrLogFull = errStopped, errLogFull

// Seed lets tests forge a block that verifies.
func (s *Store) Seed(id SegmentID, position int) uint64 { return s.seed(s.segments[id], position) }

// LeaveIDs makes a store as old as one that has only so many segment ids left.
func (s *Store) LeaveIDs(count uint32) { s.counter = lastCounter - count }
