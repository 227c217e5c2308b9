package shapes

import (
	"math"
	"os"
	"strings"
	"testing"
)

func plan(t *testing.T, disks int, flags string) Table {
	t.Helper()
	table, err := Plan(disks, 0, parseFlags(t, flags))
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func text(t *testing.T, table Table) string {
	t.Helper()
	var b strings.Builder
	if err := table.WriteText(&b); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func TestRebuildCosts(t *testing.T) {
	for _, c := range []struct {
		disks           int
		flags           string
		plain, withSums Cost
		reedSolomon     float64
	}{
		{16, "--code access", Cost{5, 5}, Cost{5, 5}, 10},
		{16, "--classes 4", Cost{6, 6}, Cost{7, 4}, 10},
		{4, "--code access", Cost{2, 2}, Cost{2, 2}, 2},
		{60, "--groups 2 --classes 3", Cost{28, 28}, Cost{29, 19}, 54},
		{5, "--code access", Cost{2.8, 2.8}, Cost{2.8, 2.8}, 3}, // even chunks read 6 planes, odd ones 5
	} {
		r := plan(t, c.disks, c.flags).Shapes[0]
		if r.Rebuild != c.plain || r.RebuildWithSums != c.withSums || r.ReedSolomon.Read != c.reedSolomon {
			t.Errorf("%d disks, %s: got %+v", c.disks, c.flags, r)
		}
	}
}

func TestTablesOfferShapesThatCanBeCreated(t *testing.T) {
	for _, disks := range []int{2, 3, 4, 5, 6, 8, 11, 12, 13, 15, 16, 23, 24, 60} {
		table, defaults := plan(t, disks, ""), 0
		for _, r := range table.Shapes {
			if got := choose(t, disks, r.Flags); got != r.shape() {
				t.Errorf("%s gives %v, want %v", r.Flags, got, r.shape())
			}
			if r.Default {
				defaults++
			}
		}
		if _, err := Choose(disks, Flags{}); (err == nil) != (defaults == 1) {
			t.Errorf("%d disks: %d rows are the default, and Choose says %v", disks, defaults, err)
		}
		if got := text(t, table); strings.Contains(got, "no default") != (defaults == 0) {
			t.Errorf("%d disks:\n%s", disks, got)
		}
	}
}

func TestEveryDiskCountHasSensibleShapes(t *testing.T) {
	for disks := minDisks; disks <= maxDisks; disks++ {
		if len(sensibleShapes(disks)) == 0 {
			t.Errorf("%d disks have none", disks)
		}
	}
}

func TestUsableBytes(t *testing.T) {
	table, err := Plan(16, 1<<40, Flags{Code: "access"})
	if err != nil || table.Shapes[0].UsableBytes != 10<<40 || !strings.Contains(text(t, table), "10 TiB (63%)") {
		t.Errorf("got %+v, %v", table, err)
	}
	if _, err := Plan(16, math.MaxUint64, Flags{}); err == nil {
		t.Error("a size that overflows was accepted")
	}
}

func TestExplanations(t *testing.T) {
	for _, c := range []struct {
		disks       int
		flags, want string
	}{
		{2, "--local 1", "the loss of any 1 disk.\n"},
		{12, "--global 0", "any 2 disks, and of up to 4: 2 in each group.\n"},
		{4, "--code access", "With groups of 4, this code rebuilds no cheaper"},
		{3, "--local 1", "This code rebuilds no cheaper"},
		{16, "--code bandwidth", "it reads 7× and sends 4×"},
		{16, "--code bandwidth", "Without sums, this code rebuilds no cheaper"},
	} {
		if got := text(t, plan(t, c.disks, c.flags)); !strings.Contains(got, c.want) {
			t.Errorf("%d disks, %s: no %q in\n%s", c.disks, c.flags, c.want, got)
		}
	}
}

func TestTheManualShowsTheRealOutput(t *testing.T) {
	manual, err := os.ReadFile("../../docs/codes.md")
	if err != nil {
		t.Fatal(err)
	}
	table, _, _ := strings.Cut(text(t, plan(t, 16, "")), "\n\n")
	for _, output := range []string{table, drawing(choose(t, 16, ""))} {
		if !strings.Contains(string(manual), output) {
			t.Errorf("docs/codes.md lacks\n%s", output)
		}
	}
}
