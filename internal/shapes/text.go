package shapes

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"

	"github.com/pmdsfs/pmdsfs/codec"
)

// WriteText writes the table for a terminal. A shape chosen by flags is drawn
// and explained instead.
func (t Table) WriteText(w io.Writer) error {
	if t.chosen {
		_, err := io.WriteString(w, t.Shapes[0].explain())
		return err
	}
	var b strings.Builder
	b.WriteString("  SHAPE\tCODE\tLOCAL\tGLOBAL\tUSABLE\tSURVIVES\tAT BEST\tREBUILD\tWITH SUMS\tRS GROUP\tRS ALL\n")
	for _, r := range t.Shapes {
		mark, withSums := " ", "-"
		if r.Default {
			mark = "*"
		}
		if r.sumsHelp() {
			withSums = number(r.RebuildWithSums.Sent) + " of " + number(r.RebuildWithSums.Read)
		}
		fmt.Fprintf(&b, "%s %d×%d\t%s\t%d\t%d\t%s\t%d\t%d\t%s\t%s\t%s\t%s\n",
			mark, r.Groups, r.Width, r.Code, r.Local, r.Global, r.usable(), r.SurvivesAlways, r.SurvivesAtBest,
			number(r.Rebuild.Read), withSums, number(r.ReedSolomonInGroup.Read), number(r.ReedSolomon.Read))
	}
	b.WriteString(legend + t.advice())
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(columns, b.String()); err != nil {
		return err
	}
	return columns.Flush()
}

const legend = `
SHAPE      groups × disks in a group
SURVIVES   lost disks, whichever they are; AT BEST, when they are spread over the groups
REBUILD    disks' worth of data read and sent to rebuild one disk
WITH SUMS  sent, of what is then read, when the disks are remote and form sums
RS GROUP   the same for Reed-Solomon in one group: where it equals REBUILD, the code saves no reads
RS ALL     the same for Reed-Solomon over all disks, which always survives AT BEST

`

func (t Table) advice() string {
	example := t.Shapes[0]
	advice := fmt.Sprintf("%d disks have no default shape.", t.Disks)
	for _, r := range t.Shapes {
		if r.Default {
			example, advice = r, "* is the default."
		}
	}
	return fmt.Sprintf("%s To see one shape drawn:\n  pmdsfs plan --disks %d %s --code %s\n",
		advice, t.Disks, example.Flags, example.Code)
}

func (r Row) explain() string {
	var b strings.Builder
	s := r.shape()
	fmt.Fprintf(&b, "%v\n\n%s\n", s, drawing(s))
	fmt.Fprintf(&b, "It holds data on %d of %d disks: %s.\n%s\n", r.Data, s.Chunks(), r.usable(), Survives(s))
	fmt.Fprintf(&b, "Rebuilding a disk reads and sends %s× its contents.\n", number(r.Rebuild.Read))
	if r.sumsHelp() {
		fmt.Fprintf(&b, "When the disks are remote and form sums, it reads %s× and sends %s×.\n",
			number(r.RebuildWithSums.Read), number(r.RebuildWithSums.Sent))
	}
	fmt.Fprintf(&b, "Reed-Solomon on the same disks would read and send %s×, and survive the loss of any %s.\n",
		number(r.ReedSolomon.Read), count(r.SurvivesAtBest, "disk"))
	if note := r.caveat(); note != "" {
		b.WriteString(note + "\n")
	}
	fmt.Fprintf(&b, "\nTo create it:\n  pmdsfs create NAME %s DISK...\n", r.Flags)
	return b.String()
}

// caveat owns up to a shape whose code gains nothing.
func (r Row) caveat() string {
	peer := min(r.ReedSolomon.Read, r.ReedSolomonInGroup.Read)
	switch {
	case r.Rebuild.Read < peer:
		return ""
	case r.sumsHelp():
		return "Without sums, this code rebuilds no cheaper than Reed-Solomon within a group."
	case r.Code == codec.Access:
		return fmt.Sprintf("With groups of %d, this code rebuilds no cheaper than Reed-Solomon within a group.", r.Width)
	default:
		return "This code rebuilds no cheaper than Reed-Solomon within a group."
	}
}

func (r Row) sumsHelp() bool { return r.RebuildWithSums.Sent < r.Rebuild.Sent }

func (r Row) usable() string {
	share := fmt.Sprintf("%.0f%%", math.Floor(100*r.Usable+0.5))
	if r.UsableBytes == 0 {
		return share
	}
	return humanize.IBytes(r.UsableBytes) + " (" + share + ")"
}

func number(x float64) string { return strconv.FormatFloat(math.Round(100*x)/100, 'f', -1, 64) }
