package codec

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/pmdsfs/pmdsfs/gf"
)

var variedShapes = []Shape{
	accessShape(1, 4, 0), accessShape(1, 8, 1), accessShape(2, 8, 2), accessShape(3, 5, 2), accessShape(2, 5, 1),
	bandwidthShape(1, 2, 1, 0, 1), bandwidthShape(1, 6, 2, 2, 3), bandwidthShape(2, 6, 2, 2, 3),
	bandwidthShape(2, 7, 3, 2, 2), bandwidthShape(2, 5, 2, 3, 2), bandwidthShape(3, 4, 1, 3, 1),
}

// generator returns each plane as a row over the data planes, from the encoder alone.
func generator(t *testing.T, shape Shape) [][]byte {
	t.Helper()
	next := 0
	return encodeStripe(t, shape, shape.Data()*shape.Planes(), func(plane []byte) {
		clear(plane)
		plane[next] = 1
		next++
	}).planes
}

func rank(rows [][]byte, cols int) int {
	m := gf.NewMatrix(len(rows), cols)
	for i, row := range rows {
		copy(m.Row(i), row)
	}
	return len(m.Reduce(cols))
}

// randomRequest loses chunks and single planes, often more than can be borne.
func randomRequest(rng *rand.Rand, shape Shape) (r Request) {
	lossRate := 1.3 * rng.Float64() * float64(shape.Chunks()-shape.Data()) / float64(shape.Chunks())
	wantRate, haveRate, sumRate, wholeRate := rng.Float64(), rng.Float64()-0.5, 2*rng.Float64(), 2*rng.Float64()
	for position := range shape.Chunks() {
		if rng.Float64() < sumRate {
			r.CanSum = append(r.CanSum, position)
		}
		whole, fate := rng.Float64() < wholeRate, rng.Float64()
		for _, plane := range planesOf(shape, position) {
			if !whole {
				fate = rng.Float64()
			}
			switch {
			case fate < lossRate*wantRate:
				r.Want = append(r.Want, plane)
			case fate < lossRate:
				r.Lost = append(r.Lost, plane)
			case rng.Float64() < haveRate:
				r.Have = append(r.Have, plane)
			}
		}
	}
	return r
}

func TestPlansExistExactlyWhenThePlanesAreDetermined(t *testing.T) {
	for _, shape := range variedShapes {
		rng := rand.New(rand.NewPCG(2, 0))
		stripe, rows, refused := randomStripe(t, shape, 70), generator(t, shape), 0
		const tries = 200
		for range tries {
			r := randomRequest(rng, shape)
			gone := slices.Concat(r.Lost, r.Want)
			left := pick(rows, slices.DeleteFunc(upTo(len(rows)), func(plane int) bool { return slices.Contains(gone, plane) }))
			if rank(left, len(rows[0])) == rank(slices.Concat(left, pick(rows, r.Want)), len(rows[0])) {
				stripe.repair(t, r)
				continue
			}
			if _, err := stripe.Plan(r); !errors.Is(err, ErrTooManyLost) {
				t.Fatalf("%v, %+v: got %v, want %v", shape, r, err, ErrTooManyLost)
			}
			refused++
		}
		if refused == 0 || refused > tries/2 {
			t.Errorf("%v: %d of %d requests were refused, which tests too little", shape, refused, tries)
		}
	}
}

func TestRepairStaysInItsGroupUnlessItMustNot(t *testing.T) {
	for _, shape := range []Shape{accessShape(3, 8, 2), bandwidthShape(3, 8, 2, 2, 2), bandwidthShape(3, 8, 2, 3, 2)} {
		stripe := randomStripe(t, shape, 8)
		for _, c := range []struct{ lost, groups []int }{
			{[]int{9}, []int{1}},
			{[]int{9, 14}, []int{1}},
			{[]int{9, 14, 0, 1, 2, 3}, []int{1}},
			{[]int{9, 14, 0, 1, 2, 3, 4, 5, 6, 7}, []int{1}}, // past the promise, but not here
			{[]int{9, 14, 15}, []int{0, 1, 2}},
		} {
			var groups []int
			for _, h := range stripe.repair(t, Request{Lost: planesOf(shape, c.lost...), Want: planesOf(shape, 9)}).Helpers() {
				groups = append(groups, h.Position/shape.Width)
			}
			if groups = slices.Compact(groups); !slices.Equal(groups, c.groups) {
				t.Errorf("%v without %v: reads groups %v, want %v", shape, c.lost, groups, c.groups)
			}
		}
	}
}

func TestCosts(t *testing.T) {
	access, wide := accessShape(2, 8, 2), bandwidthShape(2, 8, 2, 2, 4)
	for name, c := range map[string]struct {
		shape      Shape
		request    Request
		read, sent int
	}{
		"nothing wanted":      {access, Request{Lost: upTo(32)}, 0, 0},
		"one chunk":           {access, loseChunks(access, 3), 10, 10},
		"two chunks":          {access, loseChunks(access, 3, 4), 12, 12},
		"one in each group":   {access, loseChunks(access, 3, 12), 20, 20},
		"the worst":           {access, loseChunks(access, 0, 1, 2, 3, 8, 9), 20, 20},
		"plane 0 of a chunk":  {access, Request{Lost: []int{1}, Want: []int{0}}, 7, 7},
		"plane 1 of a chunk":  {access, Request{Lost: []int{0}, Want: []int{1}}, 6, 6},
		"the rest in memory":  {access, Request{Want: []int{0, 1}, Have: planesOf(access, 1, 2, 3, 4, 5)}, 2, 2},
		"no sums":             {wide, loseChunks(wide, 0), 96, 96},
		"sums":                {wide, Request{Want: upTo(16), CanSum: upTo(16)}, 112, 64},
		"too few sums to pay": {wide, Request{Want: upTo(16), CanSum: []int{1, 2}}, 96, 96},
		"some sums":           {wide, Request{Want: upTo(16), CanSum: []int{1, 2, 3}}, 112, 88},
		"sums, but two lost":  {wide, Request{Want: upTo(16), Lost: planesOf(wide, 1), CanSum: upTo(16)}, 96, 96},
		"sums for one symbol": {wide, Request{Want: []int{0}, Lost: upTo(16), CanSum: upTo(16)}, 6, 6},
	} {
		if read, sent := randomStripe(t, c.shape, 8).repair(t, c.request).Cost(); read != c.read || sent != c.sent {
			t.Errorf("%s: reads %d and sends %d, want %d and %d", name, read, sent, c.read, c.sent)
		}
	}
}

// sentByRepair returns the planes sent to repair a chunk when all helpers form sums.
func sentByRepair(t *testing.T, s testStripe, position int) int {
	t.Helper()
	_, sent := s.repair(t, Request{Want: planesOf(s.shape, position), CanSum: upTo(s.shape.Chunks())}).Cost()
	return sent
}

func TestThePapersExample(t *testing.T) {
	for classes, extra := range map[int]int{3: 9, 5: 5, 6: 4, 10: 2} {
		stripe := randomStripe(t, bandwidthShape(2, 30, 2, 2, classes), 4)
		// The cut-set bound is 29/2 chunks, so extra/29 more is (29+extra)/2.
		if got, want := sentByRepair(t, stripe, 31+classes), (29+extra)*stripe.shape.Planes()/2; got != want {
			t.Errorf("%v: sends %d planes, want %d", stripe.shape, got, want)
		}
	}
}

func TestAClassForEachChunkMeetsTheCutSetBound(t *testing.T) {
	for _, shape := range []Shape{bandwidthShape(2, 6, 2, 2, 6), bandwidthShape(2, 5, 3, 2, 5), bandwidthShape(2, 5, 2, 3, 5)} {
		stripe := randomStripe(t, shape, 4)
		for position := range shape.Chunks() {
			if got, want := sentByRepair(t, stripe, position), (shape.Width-1)*shape.Planes()/shape.Local; got != want {
				t.Errorf("%v, position %d: sends %d planes, want %d", shape, position, got, want)
			}
		}
	}
}

func TestBadRequestsAreRefused(t *testing.T) {
	stripe := randomStripe(t, accessShape(2, 8, 2), 1)
	for want, r := range map[string]Request{
		"plane 32 is not in":      {Want: []int{32}},
		"plane -1 is not in":      {Lost: []int{-1}},
		"both lost and in memory": {Want: []int{4}, Have: []int{4}},
		"position 16 is not in":   {CanSum: []int{16}},
	} {
		if _, err := stripe.Plan(r); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", r, err, want)
		}
	}
}

func TestPlansAreCachedWithinABound(t *testing.T) {
	stripe := randomStripe(t, bandwidthShape(2, 8, 2, 2, 6), 1)
	r := loseChunks(stripe.shape, 0)
	first := stripe.repair(t, r)
	if stripe.repair(t, r) != first {
		t.Error("the plan was made again")
	}
	bound := cachedPlans(stripe.shape)
	for plane := range bound + 10 {
		stripe.repair(t, Request{Want: []int{plane}})
	}
	if stripe.plans.Len() != bound {
		t.Errorf("%d plans are cached, want %d", stripe.plans.Len(), bound)
	}
}

func TestConcurrentUse(t *testing.T) {
	stripe := randomStripe(t, accessShape(2, 8, 2), 5000)
	var all sync.WaitGroup
	for worker := range 4 {
		all.Go(func() {
			for i := range 20 {
				planes, r := slices.Clone(stripe.planes), loseChunks(stripe.shape, span((worker+i)%8, 4)...)
				for _, plane := range r.Want {
					planes[plane] = stale(5000)
				}
				plan, err := stripe.Plan(r)
				if err != nil {
					t.Error(err)
					return
				}
				if plan.Run(planes); !slices.EqualFunc(planes, stripe.planes, bytes.Equal) {
					t.Errorf("%+v: the repair is wrong", r)
				}
			}
		})
	}
	all.Wait()
}
