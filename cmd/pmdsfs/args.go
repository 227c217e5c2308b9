package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pmdsfs/pmdsfs/disks/open"
	"github.com/pmdsfs/pmdsfs/internal/state"
	"github.com/pmdsfs/pmdsfs/internal/text"
)

// takes checks arguments against their names: [NAME] may be left out, and NAME... repeated.
func takes(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		repeats := len(names) > 0 && strings.HasSuffix(names[len(names)-1], "...")
		switch {
		case slices.Contains(args, ""):
			return usagef("an argument is empty")
		case len(args) < len(names) && !strings.HasPrefix(names[len(args)], "["):
			return usagef("missing %s", strings.Join(names[len(args):], " and "))
		case len(args) > len(names) && !repeats:
			return usagef("unexpected argument %s", text.Name(args[len(names)]))
		}
		return nil
	}
}

// requireSubcommand makes a missing or unknown subcommand wrong usage.
func requireSubcommand(parent *cobra.Command) *cobra.Command {
	parent.Args, parent.SuggestionsMinimumDistance, parent.DisableFlagsInUseLine = cobra.ArbitraryArgs, 2, true
	parent.SetUsageTemplate(strings.Replace(parent.UsageTemplate(), "{{if .Runnable}}", "{{if not .HasAvailableSubCommands}}", 1))
	parent.RunE = func(c *cobra.Command, args []string) error {
		if len(args) == 0 {
			c.PrintErrf("%s\n", c.UsageString())
			return usagef("missing COMMAND")
		}
		if near := c.SuggestionsFor(args[0]); len(near) > 0 {
			return usagef("unknown command %s; did you mean %s?", text.Name(args[0]), strings.Join(near, " or "))
		}
		return usagef("unknown command %s", text.Name(args[0]))
	}
	return parent
}

// completePool offers the known pools for the first argument, and files for the rest.
func completePool(_ *cobra.Command, args []string, typed string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	if dir, err := state.Default(); err == nil && len(args) == 0 {
		pools, _ := dir.Pools()
		for _, pool := range pools {
			if strings.HasPrefix(pool.Name, typed) {
				names = append(names, pool.Name)
			}
		}
	}
	return names, cobra.ShellCompDirectiveDefault
}

// diskPaths makes paths mean the same to a process in another directory.
func diskPaths(paths ...string) ([]string, error) {
	canonical := make([]string, len(paths))
	for i, path := range paths {
		if path == "" {
			return nil, usagef("a path is empty")
		}
		// A disk that is not there still has a path, and the pool says what is wrong with it.
		place, err := open.Describe(path)
		if place.Path == "" {
			return nil, err
		}
		canonical[i] = place.Path
	}
	return canonical, nil
}

// diskName is diskPaths for a disk of the pool, which may also be given by its id.
func diskName(pathOrID string) (string, error) {
	const idDigits = 16
	if len(pathOrID) == idDigits && strings.Trim(pathOrID, "0123456789abcdef") == "" {
		return pathOrID, nil
	}
	paths, err := diskPaths(pathOrID)
	if err != nil {
		return "", err
	}
	return paths[0], nil
}
