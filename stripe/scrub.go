package stripe

import (
	"bytes"
	"context"
	"slices"

	"go.uber.org/zap"

	"github.com/pmdsfs/pmdsfs/codec"
	"github.com/pmdsfs/pmdsfs/internal/block"
)

// Scrub verifies every durable block of a segment that is within reach, and that the parity
// agrees with the data. It mends what it can.
func (s *Store) Scrub(ctx context.Context, id SegmentID, pace Pace) (tally Tally, err error) {
	seg := s.acquire(id)
	if seg == nil {
		return tally, nil
	}
	defer s.Unpin(id)
	s.mu.Lock()
	rs := seg.runs
	s.mu.Unlock()
	if len(rs) > 0 {
		s.scrubHeaders(seg, &tally)
	}
	for st := range seg.code.stripes(rs) {
		if err := s.scrubStripe(ctx, seg, st, pace, &tally); err != nil {
			return tally, err
		}
	}
	return tally, nil
}

func (s *Store) scrubStripe(ctx context.Context, seg *segment, st stripe, pace Pace, tally *Tally) error {
	for try := 1; ; try++ {
		w := s.newWindow(seg, st, 0, st.columns)
		w.tally = tally
		var present []int
		for position := range st.chunks {
			if w.chunk(position).source != nil {
				present = append(present, position)
			}
		}
		if err := pace(ctx, int64(len(present))*st.chunkBytes()); err != nil {
			return err
		}
		w.load(st.planesOf(present), 0, w.width)
		tally.Repaired += w.heal()
		if lost := w.lostSpans(); lost == nil || try == attempts || !s.awaitSlowDisks() {
			tally.Lost = append(tally.Lost, lost...)
			w.checkParity()
			w.release()
			return nil
		}
		w.release()
	}
}

func (s *Store) scrubHeaders(seg *segment, tally *Tally) {
	for position, header := range s.readHeaders(seg) {
		if header.state == away {
			continue // reading the stripes will tell what is wrong
		}
		tally.noteRead(header.source.member, block.Size, block.Size)
		if header.state != good {
			header.source.member.NoteBadBlocks(1)
			if s.healing.Load() {
				tally.Repaired += s.mend(seg, header.source, 0, s.header(seg, position))
			}
		}
	}
}

// checkParity looks for blocks that verify and yet are wrong, as faulty memory makes them.
func (w *window) checkParity() {
	if w.codec == nil {
		return
	}
	scratch := takeBuffer(len(w.parity))
	defer giveBuffer(scratch)
	planes := make([][]byte, len(w.chunks)*w.planes)
	for column := range w.width {
		if slices.ContainsFunc(w.data, func(plane int) bool { return w.cell(plane, column) != good }) {
			continue
		}
		if w.agrees(column, planes, scratch) || w.mendCulprit(column, planes, scratch) {
			continue
		}
		w.store.log.Error("parity and data disagree, and no single disk explains it",
			zap.Stringer("segment", w.seg.id), zap.Int64("offset", w.span(0, column).Offset))
		for i := range w.data {
			w.tally.Lost = append(w.tally.Lost, w.span(i, column))
		}
	}
}

func (w *window) agrees(column int, planes [][]byte, scratch []byte) bool {
	for _, plane := range w.data {
		planes[plane] = w.blocks(plane, column, column+1)
	}
	for i, plane := range w.parity {
		planes[plane] = scratch[i*block.Size : (i+1)*block.Size]
	}
	w.codec.Encode(planes)
	return !slices.ContainsFunc(w.parity, func(plane int) bool {
		return w.cell(plane, column) == good &&
			!bytes.Equal(planes[plane][:block.Payload], w.blocks(plane, column, column+1)[:block.Payload])
	})
}

// mendCulprit finds the chunk without which a column agrees, and writes it anew. Where several
// would do, parity is blamed, since the data is what has been read so far. With a disk away
// there is too little to go by.
func (w *window) mendCulprit(column int, planes [][]byte, scratch []byte) bool {
	all := slices.Concat(w.parity, w.data)
	unsure := func(plane int) bool { return !w.chunk(plane/w.planes).whole || w.cell(plane, column) != good }
	if slices.ContainsFunc(all, unsure) || !w.store.healing.Load() {
		return false
	}
	for _, first := range all {
		if first%w.planes != 0 {
			continue
		}
		suspect := w.planesOf([]int{first / w.planes})
		p, err := w.plan(codec.Request{Want: suspect})
		if err != nil {
			return false
		}
		for plane := range planes {
			planes[plane] = w.blocks(plane, column, column+1)
		}
		stored := slices.Clone(w.buffer(first / w.planes))
		p.Run(planes)
		if w.agrees(column, planes, scratch) {
			w.chunk(first / w.planes).source.member.NoteBadBlocks(len(suspect))
			for _, plane := range suspect {
				w.tally.Repaired += w.mend(plane, column, column+1)
			}
			return true
		}
		copy(w.buffer(first/w.planes), stored)
	}
	return false
}
