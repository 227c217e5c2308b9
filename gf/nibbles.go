//go:build (amd64 || arm64) && !purego

package gf

// nibbleStrip is how many bytes the kernels that use nibbleTables take at a time.
const nibbleStrip = 64

// A nibbleTable has an element's products with each low and then each high half of a byte.
type nibbleTable = [32]byte

var nibbleTables = func() *[256]nibbleTable {
	var tables [256]nibbleTable
	for c := range tables {
		for x := range 16 {
			tables[c][x], tables[c][16+x] = products[c][x], products[c][x<<4]
		}
	}
	return &tables
}()
