package stripe

import (
	"math/bits"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/pmdsfs/pmdsfs/internal/block"
)

// Buffers of this size ask for huge pages, with which direct I/O pins fewer and sends longer requests.
const hugeBufferBytes = 1 << 20

// bufferPools has four sizes for each power of two, so a buffer is at most a quarter too large.
var bufferPools [4 * 32]sync.Pool

func sizeClass(blocks int) (class, rounded int) {
	shift := max(bits.Len(uint(blocks-1))-3, 0)
	steps := (blocks-1)>>shift + 1
	return 4*shift + steps, steps << shift
}

// takeBuffer returns aligned room for some blocks, with old bytes in it.
func takeBuffer(blocks int) []byte {
	class, rounded := sizeClass(blocks)
	if b, ok := bufferPools[class].Get().(*[]byte); ok {
		return (*b)[:blocks*block.Size]
	}
	b := block.Buffer(rounded)
	if len(b) >= hugeBufferBytes {
		_ = unix.Madvise(b, unix.MADV_HUGEPAGE) // only advice
	}
	return b[:blocks*block.Size]
}

func giveBuffer(b []byte) {
	if cap(b) > 0 {
		class, _ := sizeClass(cap(b) / block.Size)
		bufferPools[class].Put(&b)
	}
}
