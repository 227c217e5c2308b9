package codec

import (
	"errors"
	"fmt"
	"slices"
)

// A Code is a family of parity checks.
type Code string

const (
	// Access repairs a chunk by reading as little as 3/4 of what Reed-Solomon
	// reads in the group. It has two local parities and at most two global ones.
	Access Code = "access"
	// Bandwidth repairs a chunk from sums formed beside the disks, sending as
	// little as (n−1)/r chunks. It has at most three global parities.
	Bandwidth Code = "bandwidth"
)

const (
	maxChunks  = 255 // what the field allows with two global parities
	maxSymbols = 1024
)

// A Shape selects a code and the layout of a stripe. Chunk j of group i has
// position i·Width + j. The last Local positions of each group hold its local
// parities; of the others, the last Global hold the global parities.
//
// Methods other than Validate and String need a valid shape.
type Shape struct {
	Code    Code
	Groups  int // μ
	Width   int // n, the chunks in a group
	Local   int // r, the parities of each group
	Global  int // s, the parities of the whole stripe
	Classes int // n′ for Bandwidth, which trades more symbols for a cheaper repair; 0 for Access
}

// Validate reports why there is no code of this shape, if there is none.
// A stripe has at most 255 chunks, and a chunk at most 1024 symbols.
func (s Shape) Validate() error {
	switch {
	case s.Code != Access && s.Code != Bandwidth:
		return fmt.Errorf("unknown code %.32q: the codes are %s and %s", s.Code, Access, Bandwidth)
	case s.Groups < 1:
		return fmt.Errorf("a stripe needs at least 1 group, not %d", s.Groups)
	case s.Width < 2:
		return fmt.Errorf("a group needs at least 2 chunks, not %d", s.Width)
	case s.Groups > maxChunks/s.Width:
		return fmt.Errorf("a stripe has at most %d chunks, not %d×%d", maxChunks, s.Groups, s.Width)
	case s.Local < 1:
		return fmt.Errorf("a group needs at least 1 local parity, not %d", s.Local)
	case s.Local >= s.Width:
		return fmt.Errorf("%d local parities leave no room for data in a group of %d", s.Local, s.Width)
	}
	if err := s.validateCode(); err != nil {
		return err
	}
	if s.Data() < 1 {
		return fmt.Errorf("%d local and %d global parities leave no room for data in %d×%d",
			s.Local, s.Global, s.Groups, s.Width)
	}
	return s.validateField()
}

func (s Shape) validateCode() error {
	if s.Code == Access {
		switch {
		case s.Local != 2:
			return fmt.Errorf("the access code has 2 local parities, not %d", s.Local)
		case s.Global < 0 || s.Global > 2:
			return fmt.Errorf("the access code has 0 to 2 global parities, not %d", s.Global)
		case s.Classes != 0:
			return errors.New("the access code has no classes")
		}
		return nil
	}
	if s.Global < 0 || s.Global > 3 {
		return fmt.Errorf("the bandwidth code has 0 to 3 global parities, not %d", s.Global)
	}
	if s.Classes < 1 || s.Classes > s.Width {
		return fmt.Errorf("a group of %d has 1 to %d classes, not %d", s.Width, s.Width, s.Classes)
	}
	for classes, symbols := 0, 1; classes < s.Classes; classes++ {
		if symbols *= s.Local; symbols > maxSymbols {
			return fmt.Errorf("a chunk has at most %d symbols, not %d^%d: the most classes for %d local parities is %d",
				maxSymbols, s.Local, s.Classes, s.Local, classes)
		}
	}
	return nil
}

// Chunks returns the number of chunks in a stripe, μn.
func (s Shape) Chunks() int { return s.Groups * s.Width }

// Data returns the number of chunks that hold data, k.
func (s Shape) Data() int { return s.Groups*(s.Width-s.Local) - s.Global }

// Symbols returns the sub-packetization ℓ.
func (s Shape) Symbols() int {
	if s.Code == Access {
		return 2
	}
	return power(s.Local, s.Classes)
}

// Planes returns the number of planes in a chunk: one for each symbol, or three
// when there are three global parities.
func (s Shape) Planes() int {
	if s.Global == 3 {
		return cubicDegree * s.Symbols()
	}
	return s.Symbols()
}

// DataPosition returns the position of data chunk i, for 0 ≤ i < Data().
func (s Shape) DataPosition(i int) int {
	perGroup := s.Width - s.Local
	return i/perGroup*s.Width + i%perGroup
}

// Margin returns how many more chunks may be lost, whichever they are, when
// those at the given positions are lost already. It is negative if the stripe
// no longer decodes. A position counts once, however often it is given,
// and one that is not in the stripe makes it panic.
func (s Shape) Margin(lost []int) int {
	var seen [maxChunks]bool
	var counts [maxChunks / 2]int
	losses, spare := counts[:s.Groups], s.Global
	for _, position := range lost {
		if !seen[position] {
			seen[position] = true
			if losses[position/s.Width]++; losses[position/s.Width] > s.Local {
				spare--
			}
		}
	}
	if spare < 0 {
		return spare
	}
	// The worst that can happen is that the most damaged groups go first.
	slices.Sort(losses)
	margin := 0
	for _, e := range slices.Backward(losses) {
		margin += max(0, s.Local-e)
		beyondLocal := s.Width - max(e, s.Local)
		if beyondLocal > spare {
			break
		}
		margin += beyondLocal
		spare -= beyondLocal
	}
	return margin + spare
}

// String describes the shape, as in "2×8 access (2 local, 2 global)".
func (s Shape) String() string {
	classes := ""
	switch s.Classes {
	case 0:
	case 1:
		classes = ", 1 class"
	default:
		classes = fmt.Sprintf(", %d classes", s.Classes)
	}
	return fmt.Sprintf("%d×%d %s (%d local, %d global%s)", s.Groups, s.Width, s.Code, s.Local, s.Global, classes)
}

func power(base, exponent int) int {
	result := 1
	for range exponent {
		result *= base
	}
	return result
}
