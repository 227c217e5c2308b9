package codec

import (
	"fmt"

	"github.com/pmdsfs/pmdsfs/gf"
)

// fieldUnits is the number of non-zero elements of GF(2^8).
const fieldUnits = 255

// A subgroup is a multiplicative subgroup of the field, known by its order.
// Locators come from the smallest that has enough, which leaves the most cosets
// to tell the groups apart.
type subgroup int

// element returns γ^e.
func (g subgroup) element(e int) byte { return gf.Exp(e * g.cosets()) }

func (g subgroup) cosets() int { return fieldUnits / int(g) }

// subgroup returns the subgroup for the shape's locators, or 0 if none fits.
func (s Shape) subgroup() subgroup {
	needed := s.elementsNeeded()
	for _, g := range [...]subgroup{3, 5, 15, 17, 51, 85, 255} {
		if int(g) >= needed {
			return g
		}
	}
	return 0
}

// elementsNeeded counts the locators (Φ), and the pole of the cubic check.
func (s Shape) elementsNeeded() int {
	if s.Code == Access {
		return s.Width
	}
	needed := 0
	for j := range s.Width {
		needed = max(needed, s.firstLocator(j)+s.Local)
	}
	if s.Global == 3 {
		needed++
	}
	return needed
}

func (s Shape) validateField() error {
	g := s.subgroup()
	if g == 0 {
		return fmt.Errorf("a group needs %d field elements and GF(2^8) has %d: use narrower groups or fewer classes",
			s.elementsNeeded(), fieldUnits)
	}
	if s.Global >= 2 && s.Groups > g.cosets() {
		return fmt.Errorf("with %d global parities GF(2^8) has cosets for %d such groups, not %d",
			s.Global, g.cosets(), s.Groups)
	}
	return nil
}
