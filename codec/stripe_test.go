package codec

import (
	"bytes"
	"crypto/subtle"
	"math/rand/v2"
	"slices"
	"testing"
)

func accessShape(groups, width, global int) Shape {
	return Shape{Code: Access, Groups: groups, Width: width, Local: 2, Global: global}
}

func bandwidthShape(groups, width, local, global, classes int) Shape {
	return Shape{Code: Bandwidth, Groups: groups, Width: width, Local: local, Global: global, Classes: classes}
}

// A testStripe is an encoded stripe to check repairs against.
type testStripe struct {
	*Codec
	planes [][]byte
}

// encodeStripe encodes data chunks drawn from fill over stale parities.
func encodeStripe(t testing.TB, shape Shape, planeSize int, fill func([]byte)) testStripe {
	t.Helper()
	c, err := New(shape)
	if err != nil {
		t.Fatal(err)
	}
	s := testStripe{c, make([][]byte, shape.Chunks()*shape.Planes())}
	for i := range s.planes {
		s.planes[i] = stale(planeSize)
	}
	for i := range shape.Data() {
		for _, plane := range planesOf(shape, shape.DataPosition(i)) {
			fill(s.planes[plane])
		}
	}
	c.Encode(s.planes)
	return s
}

func randomStripe(t testing.TB, shape Shape, planeSize int) testStripe {
	t.Helper()
	source := rand.NewChaCha8([32]byte{})
	return encodeStripe(t, shape, planeSize, func(plane []byte) { _, _ = source.Read(plane) })
}

func stale(size int) []byte { return bytes.Repeat([]byte{0xA5}, size) }

func planesOf(shape Shape, positions ...int) []int {
	var planes []int
	for _, position := range positions {
		for plane := range shape.Planes() {
			planes = append(planes, position*shape.Planes()+plane)
		}
	}
	return planes
}

// span lists n numbers from first on.
func span(first, n int) []int {
	all := make([]int, n)
	for i := range all {
		all[i] = first + i
	}
	return all
}

func upTo(n int) []int { return span(0, n) }

// loseChunks asks for whole chunks.
func loseChunks(shape Shape, positions ...int) Request {
	planes := planesOf(shape, positions...)
	return Request{Lost: planes, Want: planes}
}

// repair plans a request and checks the plan as run does.
func (s testStripe) repair(t testing.TB, r Request) *Plan {
	t.Helper()
	plan, err := s.Plan(r)
	if err != nil {
		t.Fatalf("%v, %+v: %v", s.shape, r, err)
	}
	s.run(t, r, plan)
	return plan
}

// run gives a plan only what its helpers send, all else being nil, and checks
// the bytes that come out and the cost that it claims.
func (s testStripe) run(t testing.TB, r Request, plan *Plan) {
	t.Helper()
	sent, read := s.send(t, r, plan)
	given := make([][]byte, len(s.planes))
	paid := 0
	for plane, content := range sent {
		given[plane] = bytes.Clone(content)
		if !slices.Contains(r.Have, plane) {
			paid++
		}
	}
	if gotRead, gotSent := plan.Cost(); gotRead != read || gotSent != paid {
		t.Fatalf("%v, %+v: claims to read %d and send %d, but reads %d and sends %d", s.shape, r, gotRead, gotSent, read, paid)
	}
	for _, plane := range r.Want {
		given[plane] = stale(len(s.planes[plane]))
	}
	plan.Run(given)
	for _, plane := range r.Want {
		if !bytes.Equal(given[plane], s.planes[plane]) {
			t.Fatalf("%v, %+v: plane %d is wrong", s.shape, r, plane)
		}
	}
	for plane, content := range sent {
		if !bytes.Equal(given[plane], content) {
			t.Fatalf("%v, %+v: input %d was modified", s.shape, r, plane)
		}
	}
}

// send plays the helpers: it returns what they send and how many planes they read.
func (s testStripe) send(t testing.TB, r Request, plan *Plan) (sent map[int][]byte, read int) {
	t.Helper()
	gone := make([]bool, len(s.planes))
	for _, plane := range slices.Concat(r.Lost, r.Want) {
		gone[plane] = true
	}
	sent = map[int][]byte{}
	for _, h := range plan.Helpers() {
		sums, first := h.Sums, h.Position*s.shape.Planes()
		if sums == nil {
			sums = slices.Collect(slices.Chunk(h.Reads, 1))
		} else if !slices.Contains(r.CanSum, h.Position) {
			t.Fatalf("%v, %+v: position %d cannot form sums", s.shape, r, h.Position)
		}
		if !slices.Equal(slices.Sorted(slices.Values(slices.Concat(sums...))), h.Reads) {
			t.Fatalf("%v, %+v: the sums of %+v don't match its reads", s.shape, r, h)
		}
		for _, sum := range sums {
			total := make([]byte, len(s.planes[0]))
			for _, plane := range sum {
				if gone[first+plane] {
					t.Fatalf("%v, %+v: reads the lost plane %d", s.shape, r, first+plane)
				}
				if !slices.Contains(r.Have, first+plane) {
					read++
				}
				subtle.XORBytes(total, total, s.planes[first+plane])
			}
			sent[first+sum[0]] = total
		}
	}
	return sent, read
}
