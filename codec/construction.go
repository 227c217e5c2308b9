package codec

import (
	"crypto/subtle"

	"github.com/pmdsfs/pmdsfs/gf"
)

// A construction is a code given by its parity checks, which is all that the
// planner knows of it.
//
// The planes of a chunk fall into layers of depth() consecutive planes, and no
// check spans two layers. A check is a matrix row whose column j·depth() + p
// stands for plane p of the layer in chunk j.
type construction interface {
	depth() int
	// local returns the checks that hold in every group.
	local(layer int) gf.Matrix
	// global returns the checks over the whole stripe.
	global(layer int) gf.Matrix
	// views lists the selections of local checks worth solving with, the
	// preferred first. The last has them all.
	views() []view
	// bundle returns the layers, ascending and with this one among them, whose
	// local checks add up to the repair by sums of chunk j of a group. It
	// returns nil if there is no such repair.
	bundle(j, layer int) []int
}

// A view is a list of checks, each the sum of the local checks that it names.
// Fewer checks solve fewer losses but touch fewer planes.
type view [][]int

func (v view) of(local gf.Matrix) gf.Matrix {
	checks := gf.NewMatrix(len(v), local.Cols())
	for i, terms := range v {
		row := checks.Row(i)
		for _, term := range terms {
			subtle.XORBytes(row, row, local.Row(term))
		}
	}
	return checks
}

// A knownView is a view with the planes that it involves, in any layer alike.
type knownView struct {
	view
	planes uint
}

func viewsOf(code construction) []knownView {
	var views []knownView
	local := code.local(0)
	for _, v := range code.views() {
		checks, planes := v.of(local), uint(0)
		for i := range checks.Rows() {
			planes |= planesInvolved(checks.Row(i), code.depth())
		}
		views = append(views, knownView{v, planes})
	}
	return views
}

// planesInvolved has a bit for each plane of a layer that a check involves.
func planesInvolved(check []byte, depth int) (set uint) {
	for plane := range depth {
		for col := plane; col < len(check); col += depth {
			if check[col] != 0 {
				set |= 1 << plane
				break
			}
		}
	}
	return set
}

func newConstruction(s Shape) construction {
	if s.Code == Access {
		return access{s, s.subgroup()}
	}
	return bandwidth{s, s.subgroup(), s.subgroup().element(s.elementsNeeded() - 1)}
}
