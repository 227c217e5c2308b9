package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"time"

	"github.com/pmdsfs/pmdsfs/internal/text"
)

const (
	blkidPatience = time.Minute
	// Exit codes of blkid.
	blkidFoundNothing = 2
	blkidFoundSeveral = 8
)

// Signature asks blkid, which reads the device itself and not its cache.
func (b *blockDevice) Signature() (string, error) {
	program, err := exec.LookPath("blkid")
	if err != nil {
		program = "/sbin/blkid" // which is not on the path of ordinary users
	}
	ctx, cancel := context.WithTimeout(context.Background(), blkidPatience)
	defer cancel()
	command := exec.CommandContext(ctx, program, "--probe", "--output", "export", "--", b.path)
	command.WaitDelay = time.Second
	out, err := command.Output()
	exit, exited := errors.AsType[*exec.ExitError](err)
	switch {
	case err == nil:
		return describeSignature(string(out)), nil
	case exited && exit.ExitCode() == blkidFoundSeveral:
		return "several signatures, which wipefs lists", nil
	case exited && len(exit.Stderr) > 0:
		err = errors.New(text.Name(strings.TrimSpace(string(exit.Stderr))))
	case exited && exit.ExitCode() == blkidFoundNothing:
		return "", nil
	}
	return "", fmt.Errorf("blkid, of util-linux, can't tell what it holds: %w", err)
}

// describeSignature returns nothing for an empty partition, of which blkid shows only the entry.
func describeSignature(export string) string {
	tags := map[string]string{}
	for line := range strings.Lines(export) {
		name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "=")
		tags[name] = value
	}
	var found []string
	if kind := tags["TYPE"]; kind != "" {
		if tags["USAGE"] == "filesystem" {
			kind = "a filesystem of type " + kind
		} else {
			kind = "a signature of type " + kind
		}
		if name := cmp.Or(tags["LABEL"], tags["UUID"]); name != "" {
			kind += " (" + text.Name(name) + ")"
		}
		found = append(found, kind)
	}
	if kind := tags["PTTYPE"]; kind != "" {
		found = append(found, "a partition table of type "+kind)
	}
	return strings.Join(found, " and ")
}
