package directory

import (
	"errors"
	"testing"

	"github.com/pmdsfs/pmdsfs/internal/disktest"
)

func BenchmarkDisk(b *testing.B) { disktest.Benchmark(b, prepared(b)) }

func BenchmarkSyncWithoutZerosAhead(b *testing.B) {
	d, data := prepared(b), disktest.Data(1, 1)
	d.filesystem.overwrites = false
	piece, err := d.Create(disktest.ID(2), 1<<30)
	must(b, err)
	for b.Loop() {
		must(b, errors.Join(piece.Append(data), piece.Sync()))
	}
}
