package fs

import (
	"slices"
	"sync"
)

// allWindows is shared among the streams, lest they push each other's data out of the
// store's cache before it has been read.
const allWindows = 2 * maxWindow

// A Handle stands for the read-ahead state of an open file. The zero Handle has none.
type Handle uint64

type handles struct {
	mu      sync.Mutex
	last    Handle
	streams map[Handle]*stream
	recent  [64]Handle // who prefetched last, as a ring
	turn    int
	active  int64 // how many different handles that is
}

func (h *handles) open() Handle {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.last++
	h.streams[h.last] = new(stream)
	return h.last
}

// stream also returns how far it may prefetch.
func (h *handles) stream(handle Handle) (s *stream, window int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.streams[handle], min(maxWindow, allWindows/max(h.active, 1))
}

func (h *handles) prefetching(handle Handle) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.recent[h.turn] = handle
	h.turn = (h.turn + 1) % len(h.recent)
	sorted := h.recent
	slices.Sort(sorted[:])
	h.active = 0
	for _, other := range slices.Compact(sorted[:]) {
		if h.streams[other] != nil {
			h.active++
		}
	}
}

func (h *handles) release(handle Handle) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.streams, handle)
}
