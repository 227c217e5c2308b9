// Command _gen writes the amd64 kernels of package gf. It is a module of its own
// so that users of gf don't depend on avo.
//
// Each kernel keeps a few vectors of every output in registers while it walks
// over the inputs, so memory is touched once.
package main

import . "github.com/mmcloughlin/avo/build"

const sliceHeaderBytes = 24

func main() {
	ConstraintExpr("!purego")
	gfni()
	avx2()
	mulAdd()
	Generate()
}
