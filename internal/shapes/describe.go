package shapes

import (
	"fmt"
	"strings"

	"github.com/pmdsfs/pmdsfs/codec"
)

// Survives says in one sentence which losses a shape survives.
func Survives(s codec.Shape) string {
	always, atBest := s.Margin(nil), s.Chunks()-s.Data()
	sentence := "It survives the loss of any " + count(always, "disk")
	switch {
	case always == atBest:
		return sentence + "."
	case s.Global == 0:
		return fmt.Sprintf("%s, and of up to %d: %d in each group.", sentence, atBest, s.Local)
	default:
		return fmt.Sprintf("%s, and of up to %d: %d in each group and %d more anywhere.", sentence, atBest, s.Local, s.Global)
	}
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// drawing is a picture of a valid shape's groups and parities.
func drawing(s codec.Shape) string {
	isData := make([]bool, s.Chunks())
	for i := range s.Data() {
		isData[s.DataPosition(i)] = true
	}
	var b strings.Builder
	for group := range s.Groups {
		fmt.Fprintf(&b, "  group %-*d ", len(fmt.Sprint(s.Groups-1)), group)
		for j := range s.Width {
			switch {
			case isData[group*s.Width+j]:
				b.WriteString(" D")
			case j < s.Width-s.Local:
				b.WriteString(" G")
			default:
				b.WriteString(" L")
			}
		}
		b.WriteString("\n")
	}
	b.WriteString("\n  D data   L local parity")
	if s.Global > 0 {
		b.WriteString("   G global parity")
	}
	b.WriteString("\n  This is one stripe. The roles move from disk to disk with each segment.\n")
	return b.String()
}
