package stripe

import (
	"cmp"
	"context"
	"slices"

	"github.com/pmdsfs/pmdsfs/disks"
)

// A Pace has some units of work done, in order and in steps of its own choosing, which it may
// delay. Each unit counts for so many bytes. After an error some of the work is not done.
type Pace func(ctx context.Context, units int, bytes int64, step func(from, to int)) error

// Unpaced does the work in one step.
func Unpaced(ctx context.Context, units int, _ int64, step func(from, to int)) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	step(0, units)
	return nil
}

// A Tally is what work on a segment read, wrote and found.
type Tally struct {
	Read     map[*disks.Member]int64
	Sent     int64 // less than was read where sums were formed
	Written  int64
	Repaired int64  // blocks
	Lost     []Span // data that can be neither read nor decoded, in order
	// Exposed is the other data in the columns of what is lost, in order. It can be read, but
	// whatever the margin says, no parity is left to protect it.
	Exposed []Span
}

func (t *Tally) noteRead(m *disks.Member, read, sent int64) {
	if t.Read == nil {
		t.Read = map[*disks.Member]int64{}
	}
	t.Read[m] += read
	t.Sent += sent
}

// tidy joins the spans, which are found a few columns at a time.
func (t *Tally) tidy() { t.Lost, t.Exposed = joinSpans(t.Lost), joinSpans(t.Exposed) }

// noteLosses enters the columns of a window whose data could not all be fetched.
func (w *window) noteLosses() {
	for i, plane := range w.data {
		for column, state := range w.cells(plane) {
			if state != good {
				w.tally.Lost = appendSpan(w.tally.Lost, w.span(i, column))
			} else if !w.hasData(column) {
				w.tally.Exposed = appendSpan(w.tally.Exposed, w.span(i, column))
			}
		}
	}
}

func (w *window) hasData(column int) bool {
	return !slices.ContainsFunc(w.data, func(plane int) bool { return w.cell(plane, column) != good })
}

func joinSpans(spans []Span) (joined []Span) {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.Offset, b.Offset) })
	for _, span := range spans {
		joined = appendSpan(joined, span)
	}
	return joined
}

func appendSpan(spans []Span, next Span) []Span {
	if last := len(spans) - 1; last >= 0 && spans[last].Offset+spans[last].Length == next.Offset {
		spans[last].Length += next.Length
		return spans
	}
	return append(spans, next)
}
