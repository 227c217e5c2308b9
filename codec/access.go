package codec

import "github.com/pmdsfs/pmdsfs/gf"

// access is the paper's Construction 3. A chunk is two planes, u and v, each a
// Reed-Solomon code with locators λ_j = γ^j, except that the even chunks' v is
// added to a check on u.
type access struct {
	Shape
	locators subgroup
}

// The local checks.
const (
	sumU      = iota // Σ u = 0
	weightedU        // Σ λu + Σ_even v = 0
	sumV             // Σ v = 0
	weightedV        // Σ λv = 0
	accessChecks
)

func (access) depth() int { return 2 }

func (a access) local(int) gf.Matrix {
	checks := gf.NewMatrix(accessChecks, 2*a.Width)
	for j := range a.Width {
		u, v, locator := 2*j, 2*j+1, a.locators.element(j)
		checks.Row(sumU)[u], checks.Row(weightedU)[u] = 1, locator
		checks.Row(sumV)[v], checks.Row(weightedV)[v] = 1, locator
		if j%2 == 0 {
			checks.Row(weightedU)[v] = 1
		}
	}
	return checks
}

func (a access) global(int) gf.Matrix {
	checks := gf.NewMatrix(2*a.Global, 2*a.Chunks())
	for position := range a.Chunks() {
		group, j := position/a.Width, position%a.Width
		weights := [...]byte{a.locators.element(2 * j), gf.Mul(gf.Exp(group), a.locators.element(-j))}
		for t, weight := range weights[:a.Global] {
			checks.Row(2 * t)[2*position] = weight
			checks.Row(2*t + 1)[2*position+1] = weight
		}
	}
	return checks
}

func (access) views() []view {
	return []view{
		{{sumU}, {weightedU}},       // the repair of an even chunk: no odd v
		{{sumU}, {weightedU, sumV}}, // the repair of an odd chunk: no even v
		{{sumU}},
		{{sumV}, {weightedV}},
		{{sumU}, {sumV}, {weightedV}},
		{{sumU}, {weightedU}, {sumV}, {weightedV}},
	}
}

func (access) bundle(_, _ int) []int { return nil }
