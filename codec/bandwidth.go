package codec

import "github.com/pmdsfs/pmdsfs/gf"

// bandwidth is the paper's Construction 1 as the local code, with the global
// checks of Construction 2, or of Construction 4 when there are three. Each
// symbol is a layer: a Reed-Solomon code in which chunk j has one of r locators,
// picked by the digit of the symbol's index that belongs to j's class.
type bandwidth struct {
	Shape
	locators subgroup
	pole     byte // γ^Φ, when there are three global checks
}

// cubicDegree is the number of planes in an element of GF(2^8)[x]/(x³+x+1).
const cubicDegree = 3

// firstLocator returns the exponent of the first of chunk j's r locators.
func (s Shape) firstLocator(j int) int {
	class, rank := j%s.Classes, j/s.Classes
	return (rank/s.Local*s.Classes + class) * s.Local
}

// digit returns the digit of a symbol's index for chunk j, and its place value.
func (b bandwidth) digit(j, symbol int) (digit, place int) {
	place = power(b.Local, b.Classes-1-j%b.Classes)
	return symbol / place % b.Local, place
}

// locator returns the exponent of chunk j's locator for a symbol.
func (b bandwidth) locator(j, symbol int) int {
	digit, _ := b.digit(j, symbol)
	return b.firstLocator(j) + (digit+j/b.Classes)%b.Local
}

func (b bandwidth) depth() int {
	if b.Global == 3 {
		return cubicDegree
	}
	return 1
}

func (b bandwidth) local(symbol int) gf.Matrix {
	depth := b.depth()
	checks := gf.NewMatrix(b.Local*depth, b.Width*depth)
	for j := range b.Width {
		locator, weight := b.locators.element(b.locator(j, symbol)), byte(1)
		for t := range b.Local {
			for p := range depth {
				checks.Row(t*depth + p)[j*depth+p] = weight
			}
			weight = gf.Mul(weight, locator)
		}
	}
	return checks
}

func (b bandwidth) global(symbol int) gf.Matrix {
	depth := b.depth()
	checks := gf.NewMatrix(b.Global*depth, b.Chunks()*depth)
	for j := range b.Width {
		e := b.locator(j, symbol)
		locator, raised := b.locators.element(e), b.locators.element(e*b.Local)
		for group := range b.Groups {
			col := (group*b.Width + j) * depth
			weights := [...]byte{raised, gf.Mul(gf.Exp(group), gf.Inv(locator))}
			for t, weight := range weights[:min(b.Global, len(weights))] {
				for p := range depth {
					checks.Row(t*depth + p)[col+p] = weight
				}
			}
			if b.Global == 3 {
				fillCubicCheck(checks, col, byte(group), gf.Inv(locator^b.pole))
			}
		}
	}
	return checks
}

// fillCubicCheck writes a chunk's term of Σ θ_i (λ + γ^Φ)⁻¹ f = 0 into the last
// three rows, one for each coefficient. θ_i is 1 + i·x + i²·x² in group i.
func fillCubicCheck(checks gf.Matrix, col int, i, scale byte) {
	weight := [cubicDegree]byte{scale, gf.Mul(scale, i), gf.Mul(scale, gf.Mul(i, i))}
	for p := range cubicDegree {
		for row, c := range weight {
			checks.Row(2*cubicDegree + row)[col+p] = c
		}
		// The next plane stands for one more factor x, and x³ = x + 1.
		weight = [cubicDegree]byte{weight[2], weight[0] ^ weight[2], weight[1]}
	}
}

// views offers each plane of a symbol alone: only the cubic check ties them.
func (b bandwidth) views() []view {
	depth := b.depth()
	var all view
	alone := make([]view, depth)
	for row := range b.Local * depth {
		all = append(all, []int{row})
		alone[row%depth] = append(alone[row%depth], []int{row})
	}
	if depth == 1 {
		return []view{all}
	}
	return append(alone, all)
}

// bundle returns the r symbols that differ only in j's digit. A chunk of another
// class has the same locator in all of them, so only their sum matters.
func (b bandwidth) bundle(j, symbol int) []int {
	digit, place := b.digit(j, symbol)
	symbols := make([]int, b.Local)
	for d := range symbols {
		symbols[d] = symbol + (d-digit)*place
	}
	return symbols
}
