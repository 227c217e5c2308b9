package pool

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/pmdsfs/pmdsfs/disks"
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
	named    []uint64
	paths    []string
	namedAt  time.Time
}

func (d *damage) suspect(inode uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.suspects == nil {
		d.suspects = inodes{}
	}
	d.suspects[inode] = true
}

// readFailed blames a file only if the disks would do: otherwise it may well be whole on those that are away.
func (p *Pool) readFailed(inode uint64) {
	if !p.tooFewDisks() {
		p.damage.suspect(inode)
	}
}

// recordSuspects marks the files that reads have found damaged.
func (p *Pool) recordSuspects() error {
	if p.options.ReadOnly || p.stopped() != nil {
		return nil // they stay suspects
	}
	p.damage.mu.Lock()
	suspects := p.damage.suspects
	p.damage.suspects = nil
	p.damage.mu.Unlock()
	_, err := p.markDamaged(suspects)
	return err
}

// markDamaged returns the files' paths, and tells the owner of those that were not known.
func (p *Pool) markDamaged(files inodes) ([]string, error) {
	if len(files) == 0 {
		return []string{}, nil
	}
	known, err := p.db.Damaged()
	if err != nil {
		return nil, err
	}
	paths, err := p.paths(files.sorted())
	if err != nil {
		return nil, err
	}
	fresh := slices.DeleteFunc(files.sorted(), func(inode uint64) bool {
		_, found := slices.BinarySearch(known, inode)
		return found
	})
	if len(fresh) == 0 {
		return paths, nil
	}
	p.notify(api.Event{Kind: api.DataLost, Message: fmt.Sprintf("files that can't be read in full: %d", len(paths)), Lost: paths})
	return paths, p.db.AddDamaged(fresh)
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
		for from, end := span.Offset, span.Offset+span.Length; from < end; {
			owners, err := p.db.Owners(span.Segment, from, min(ownersAtATime, 1+int(span.Length>>10)))
			if err != nil {
				return err
			}
			from = end
			for _, o := range owners {
				if o.Span.Offset < end {
					files[o.Inode] = true
				}
				from = o.Span.Offset + o.Span.Length
			}
		}
	}
	return nil
}

// findings add up what the work on many segments has found.
type findings struct {
	mu sync.Mutex
	stripe.Tally
	files        inodes
	metadataLost bool
}

func newFindings() *findings {
	return &findings{Tally: stripe.Tally{Read: map[*disks.Member]int64{}}, files: inodes{}}
}

func (p *Pool) addFindings(f *findings, t stripe.Tally) error {
	if len(t.Lost) > 0 && !p.options.ReadOnly && p.tooFewDisks() {
		return fmt.Errorf("%w: the job can't go on%s", api.ErrUnavailable, p.without())
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for member, read := range t.Read {
		f.Read[member] += read
	}
	f.Sent += t.Sent
	f.Written += t.Written
	f.Repaired += t.Repaired
	if len(t.Lost) > 0 && slices.Contains(p.db.MetadataSegments(), t.Lost[0].Segment) {
		f.metadataLost = true
	}
	hit := inodes{}
	err := p.blame(t.Lost, hit)
	for inode := range hit {
		f.files[inode] = true
		p.damage.suspect(inode) // the job may be interrupted, and won't come back to this segment
	}
	return err
}

func (f *findings) readBytes() (total int64) {
	for _, read := range f.Read {
		total += read
	}
	return total
}

// conclude marks the damaged files, and writes metadata that was lost on the disks anew from the index.
func (p *Pool) conclude(f *findings) (lost []string, err error) {
	if p.options.ReadOnly {
		return p.paths(f.files.sorted())
	}
	if err := p.recordSuspects(); err != nil {
		return []string{}, err
	}
	if lost, err = p.markDamaged(f.files); err != nil {
		return lost, err
	}
	if f.metadataLost {
		p.log.Warn("metadata was lost on the disks, and is written anew from the index")
		return lost, p.db.Checkpoint()
	}
	return lost, p.db.Seal() // also commits the records of pieces that are whole again
}
