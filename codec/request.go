package codec

import (
	"encoding/binary"
	"fmt"
)

// A Request says what is lost of a stripe and what is needed. Planes are given
// by their index in the stripe, in any order. Single planes of a chunk may be lost.
type Request struct {
	Lost []int // planes that cannot be read
	Want []int // planes to compute, which count as lost
	Have []int // planes already in memory, which cost nothing

	// CanSum lists the positions, not planes, of the chunks whose helpers can
	// form sums beside their disk. Only [Bandwidth] has a use for them.
	CanSum []int
}

func (r Request) appendKey(key []byte) []byte {
	for _, list := range [...][]int{r.Lost, r.Want, r.Have, r.CanSum} {
		key = binary.AppendUvarint(key, uint64(len(list)))
		for _, index := range list {
			key = binary.AppendVarint(key, int64(index))
		}
	}
	return key
}

// A state is what a request says of one plane.
type state uint8

const (
	onDisk state = iota
	inMemory
	lost
	wanted
)

func (s state) unknown() bool { return s == lost || s == wanted }

// states returns the state of each plane of the stripe.
func (r Request) states(s Shape) ([]state, error) {
	states := make([]state, s.Chunks()*s.Planes())
	for _, list := range [...]struct {
		planes []int
		state  state
	}{{r.Lost, lost}, {r.Want, wanted}, {r.Have, inMemory}} {
		for _, plane := range list.planes {
			if plane < 0 || plane >= len(states) {
				return nil, fmt.Errorf("plane %d is not in a stripe of %d planes", plane, len(states))
			}
			if list.state == inMemory && states[plane].unknown() {
				return nil, fmt.Errorf("plane %d is both lost and in memory", plane)
			}
			states[plane] = list.state
		}
	}
	return states, nil
}

// summers tells for each position whether it can form sums.
func (r Request) summers(s Shape) ([]bool, error) {
	can := make([]bool, s.Chunks())
	for _, position := range r.CanSum {
		if position < 0 || position >= len(can) {
			return nil, fmt.Errorf("position %d is not in a stripe of %d chunks", position, len(can))
		}
		can[position] = true
	}
	return can, nil
}
