package fs

import "sync"

// A Handle stands for the read-ahead state of an open file. The zero Handle has none.
type Handle uint64

type handles struct {
	mu      sync.Mutex
	last    Handle
	streams map[Handle]*stream
}

func (h *handles) open() Handle {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.last++
	h.streams[h.last] = new(stream)
	return h.last
}

func (h *handles) stream(handle Handle) *stream {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.streams[handle]
}

func (h *handles) release(handle Handle) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.streams, handle)
}
