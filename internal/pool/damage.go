package pool

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/pmdsfs/pmdsfs/internal/api"
	"github.com/pmdsfs/pmdsfs/internal/text"
	"github.com/pmdsfs/pmdsfs/stripe"
)

const (
	ownersAtATime = 1024
	// Finding paths reads every directory, and status is polled.
	pathsLife = 30 * time.Second
)

// inodes is a set of files.
type inodes map[uint64]bool

func (s inodes) sorted() []uint64 { return slices.Sorted(maps.Keys(s)) }

// damage is what is known of damaged files beyond the marks in the metadata.
type damage struct {
	mu       sync.Mutex
	suspects inodes // reads of them failed, and they are not marked yet
	untold   inodes // they are marked, and the owner has not heard of it
	named    []uint64
	paths    []string
	namedAt  time.Time
}

func (d *damage) suspect(files ...uint64) { d.add(&d.suspects, files) }

func (d *damage) add(set *inodes, files []uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if *set == nil {
		*set = inodes{}
	}
	for _, inode := range files {
		(*set)[inode] = true
	}
}

func (d *damage) take(set *inodes) (files inodes) {
	d.mu.Lock()
	defer d.mu.Unlock()
	files, *set = *set, nil
	return files
}

// readFailed blames a file only if the disks would do: otherwise it may well be whole on those that are away.
func (p *Pool) readFailed(inode uint64) {
	if !p.tooFewDisks() {
		p.damage.suspect(inode)
	}
}

// recordSuspects marks the files that reads have found damaged, and tells the owner of all new marks.
func (p *Pool) recordSuspects() error {
	if p.options.ReadOnly || p.stopped() != nil {
		return nil // they stay suspects
	}
	d := &p.damage
	if err := p.mark(d.take(&d.suspects)); err != nil {
		return err
	}
	paths, err := p.paths(d.take(&d.untold).sorted())
	if len(paths) > 0 {
		p.notify(api.Event{Kind: api.DataLost, Message: fmt.Sprintf("files that can't be read in full: %d", len(paths)), Lost: paths})
	}
	return err
}

// mark puts files on the list of damaged ones, or else leaves them suspects.
func (p *Pool) mark(files inodes) error {
	if len(files) == 0 {
		return nil
	}
	known, err := p.db.Damaged()
	fresh := slices.DeleteFunc(files.sorted(), func(inode uint64) bool {
		_, found := slices.BinarySearch(known, inode)
		return found
	})
	if err == nil {
		err = p.db.AddDamaged(fresh)
	}
	if err != nil {
		p.damage.suspect(fresh...)
		return err
	}
	p.damage.add(&p.damage.untold, fresh)
	return nil
}

func (p *Pool) paths(files []uint64) ([]string, error) {
	if len(files) == 0 {
		return []string{}, nil
	}
	raw, err := p.db.Paths(files)
	paths := make([]string, len(raw))
	for i, path := range raw {
		paths[i] = text.Name(path)
	}
	return paths, err
}

func (p *Pool) damagedPaths() []string {
	if p.db == nil {
		return []string{}
	}
	marked, err := p.db.Damaged()
	d := &p.damage
	d.mu.Lock()
	files := slices.Compact(slices.Sorted(slices.Values(append(marked, d.suspects.sorted()...))))
	paths, fresh := d.paths, d.paths != nil && slices.Equal(files, d.named) && time.Since(d.namedAt) < pathsLife
	d.mu.Unlock()
	if err == nil && !fresh {
		paths, err = p.paths(files)
	}
	if err != nil {
		p.log.Warn("the damaged files can't be listed", zap.Error(err))
		return []string{}
	}
	if !fresh {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.named, d.paths, d.namedAt = files, paths, time.Now()
	}
	return paths
}

// blame adds the files that have bytes in some spans.
func (p *Pool) blame(spans []stripe.Span, files inodes) error {
	for _, span := range spans {
		for from := span.Offset; from < end(span); {
			owners, err := p.owners(span, from)
			if err != nil {
				return err
			}
			from = end(span)
			for _, o := range owners {
				files[o.Inode], from = true, end(o.Span)
			}
		}
	}
	return nil
}
