package gf_test

import (
	"fmt"

	"github.com/pmdsfs/pmdsfs/gf"
)

// The two parities of RAID-6, for three buffers.
func ExampleMatrix_Apply() {
	m := gf.NewMatrix(2, 3)
	for j := range m.Cols() {
		m.Row(0)[j], m.Row(1)[j] = 1, gf.Exp(j)
	}
	p, q := make([]byte, 2), make([]byte, 2)
	m.Apply([][]byte{p, q}, [][]byte{{1, 0}, {1, 0x80}, {1, 0}}, nil)
	fmt.Printf("% x\n% x\n", p, q)
	// Output:
	// 01 80
	// 07 1d
}
