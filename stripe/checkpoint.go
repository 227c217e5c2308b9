package stripe

import (
	"errors"
	"io"
	"slices"
)

var errPieceFailed = errors.New("a piece of the checkpoint could not be written")

// WriteCheckpoint stores what write produces, durably and in segments of its own. Reading them
// gives the same bytes and then some zeros. If a disk fails on the way, it starts again.
func (s *Store) WriteCheckpoint(write func(io.Writer) error) (records []Segment, err error) {
	for range attempts {
		if records, err = s.tryCheckpoint(write); !errors.Is(err, errPieceFailed) {
			break
		}
	}
	return records, err
}

func (s *Store) tryCheckpoint(write func(io.Writer) error) ([]Segment, error) {
	c := &checkpointWriter{writer: newWriter(s, forCheckpoint)}
	err := write(c)
	if err == nil {
		c.finish()
	}
	drafts := append(slices.Clone(c.closed), c.open)
	c.abandon()
	var records []Segment
	for _, d := range drafts {
		if d == nil {
			continue
		}
		// Its record is never updated, so it must not list a piece as short.
		if broken, _ := d.state(); broken && err == nil {
			err = errPieceFailed
		}
		s.mu.Lock()
		records = append(records, d.seg.record())
		s.mu.Unlock()
	}
	if err != nil {
		for _, record := range records {
			s.Remove(record.ID)
		}
		return nil, err
	}
	s.Measure()
	return records, nil
}

type checkpointWriter struct{ *writer }

func (c *checkpointWriter) Write(p []byte) (int, error) {
	for done := 0; done < len(p); {
		span, err := c.append(p[done:])
		if err != nil {
			return done, err
		}
		c.store.Unpin(span.Segment)
		done += int(span.Length)
	}
	return len(p), nil
}

// ReadCheckpoint returns the bytes of registered segments, one after the other.
func (s *Store) ReadCheckpoint(records []Segment) io.Reader {
	return &checkpointReader{store: s, records: records}
}

type checkpointReader struct {
	store   *Store
	records []Segment
	offset  int64
	ahead   int64 // how far it has prefetched
}

func (r *checkpointReader) Read(p []byte) (int, error) {
	const prefetch = 8 << 20
	for len(r.records) > 0 && r.offset == r.records[0].Size() {
		r.records, r.offset, r.ahead = r.records[1:], 0, 0
	}
	if len(r.records) == 0 {
		return 0, io.EOF
	}
	id, size := r.records[0].ID, r.records[0].Size()
	if r.ahead < min(r.offset+prefetch, size) {
		span := Span{id, r.ahead, min(prefetch, size-r.ahead)}
		r.store.Prefetch(span)
		r.ahead += span.Length
	}
	p = p[:min(int64(len(p)), size-r.offset)]
	if err := r.store.Read(p, id, r.offset); err != nil {
		return 0, err
	}
	r.offset += int64(len(p))
	return len(p), nil
}
