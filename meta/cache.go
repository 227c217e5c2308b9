package meta

import (
	"strings"
	"sync"
)

const (
	generationSize = 6 << 20
	cachedOverhead = 64 // a slot in a map, and the rounding of two allocations
)

// A keyCache holds the current values of keys in recent use, and "" for those known to be
// absent. When the young generation is full, the old one is dropped.
type keyCache struct {
	mu         sync.Mutex
	young, old map[string]string
	size       int
}

func (c *keyCache) get(key string) (string, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	value, ok := c.young[key]
	if !ok {
		if value, ok = c.old[key]; ok {
			c.store(strings.Clone(key), value) // key may be part of something large
		}
	}
	return value, ok
}

func (c *keyCache) set(key, value string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.store(key, value)
}

func (c *keyCache) store(key, value string) {
	if c.young == nil || c.size > generationSize {
		c.young, c.old, c.size = make(map[string]string, len(c.young)), c.young, 0
	}
	before := len(c.young)
	if c.young[key] = value; len(c.young) > before {
		c.size += len(key) + len(value) + cachedOverhead
	}
}

func (c *keyCache) forget(key string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.young, key)
	delete(c.old, key)
}

func (c *keyCache) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.young, c.old = nil, nil
}
