package main

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/pmdsfs/pmdsfs/codec"
	"github.com/pmdsfs/pmdsfs/internal/shapes"
)

// byteCount is a flag that reads BYTES.
type byteCount int64

func (b *byteCount) Set(s string) error {
	n, err := humanize.ParseBytes(s)
	// A comma is a decimal point to some, and a fraction of a byte would come out as "no limit".
	if err != nil || n > math.MaxInt64 || strings.Contains(s, ",") || n == 0 && strings.ContainsAny(s, "123456789") {
		return errors.New("give bytes as in 4096, 100M, 100MB or 1.5TiB")
	}
	*b = byteCount(n)
	return nil
}

func (b *byteCount) String() string { return strconv.FormatInt(int64(*b), 10) }

func (*byteCount) Type() string { return "BYTES" }

const shapeHelp = `SHAPE is any of --groups, --local, --global, --code and --classes. Without them,
under 12 disks form one group with 2 parities (1 for 2 or 3 disks), and more form
groups of 5 to 15 with 2 parities each and 2 global ones.`

// shapeFlags registers SHAPE. The result is filled in as the flags are read.
func shapeFlags(c *cobra.Command) *shapes.Flags {
	var f shapes.Flags
	numberFlag(c, &f.Groups, "groups", "divide the disks, in order, into `N` equal groups")
	numberFlag(c, &f.Local, "local", "`N` parities in each group")
	numberFlag(c, &f.Global, "global", "`N` more parities that protect all groups")
	numberFlag(c, &f.Classes, "classes", "`N` classes for the bandwidth code; with more, a rebuild sends less")
	c.Flags().StringVar(&f.Code, "code", "", "the `CODE`: access reads least in a rebuild, bandwidth sends least")
	completeFlag(c, "code", string(codec.Access), string(codec.Bandwidth))
	return &f
}

// numberFlag leaves a nil pointer unless the flag is given.
func numberFlag(c *cobra.Command, into **int, name, usage string) {
	c.Flags().Func(name, usage, func(s string) error {
		n, err := strconv.Atoi(s)
		if *into = &n; err != nil {
			return errors.New("give a whole number")
		}
		return nil
	})
}

func chooseShape(disks int, f *shapes.Flags) (codec.Shape, error) {
	shape, err := shapes.Choose(disks, *f)
	if err != nil {
		return shape, usageError{err}
	}
	return shape, nil
}

func scanFlag(c *cobra.Command, dirs *[]string) {
	c.Flags().StringArrayVar(dirs, "scan", nil, "look in `DIR` for disks that have moved; may be repeated")
}

func completeFlag(c *cobra.Command, flag string, values ...string) {
	// It fails only for a flag that doesn't exist.
	_ = c.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp))
}
