package pool

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"go.uber.org/zap"

	"github.com/pmdsfs/pmdsfs/internal/api"
	"github.com/pmdsfs/pmdsfs/stripe"
)

const scrubsAtOnce = 2

// Scrub verifies every block, and mends what it can unless the pool is read-only.
func (p *Pool) Scrub(ctx context.Context, request api.ScrubRequest) (api.ScrubReport, error) {
	j, _ := p.start(api.ScrubJob, request.Limit, p.scrub)
	return await[api.ScrubReport](ctx, j)
}

func (p *Pool) scrub(ctx context.Context, j *job) (any, api.PastJob, error) {
	found, report := newFindings(), api.ScrubReport{Lost: []string{}}
	err := ignoreNoSpace(p.recordSuspects())
	var known []uint64
	states := p.diskStates()
	if err == nil {
		known, err = p.db.Damaged()
	}
	if err == nil {
		err = p.scrubAll(ctx, j, found)
	}
	if err == nil {
		report.Lost, err = p.conclude(found.files)
	}
	if err == nil && found.metadata.Load() {
		err = errMetadataLost
	}
	if err == nil && !p.options.ReadOnly && (!p.replacing() || p.complete() && p.diskStates() == states) {
		err = p.clearMarks(known, found.files)
	}
	report.CheckedBytes, report.RepairedBlocks, report.Seconds = found.readBytes(), found.Repaired, j.seconds()
	return report, api.PastJob{Bytes: report.CheckedBytes, RepairedBlocks: found.Repaired, LostFiles: len(report.Lost)}, err
}

// complete tells whether all disks are there and have all their pieces. Until then a scrub may read
// from a replaced disk what its successor lacks, and must not clear the marks that keep it.
func (p *Pool) complete() bool {
	return !p.store.Degraded() && !slices.ContainsFunc(p.liveSegments(), func(info stripe.Info) bool { return len(info.Lacked) > 0 })
}

// clearMarks unmarks the files that were known as damaged when a scrub began, and that it found whole.
// Later marks stay, since the scrub may have passed those files before the damage was done.
func (p *Pool) clearMarks(known []uint64, damaged inodes) error {
	whole := slices.DeleteFunc(known, func(inode uint64) bool { return damaged[inode] })
	if err := p.db.RemoveDamaged(whole); err != nil {
		return err
	}
	return p.db.Sync()
}

func (p *Pool) scrubAll(ctx context.Context, j *job, found *findings) error {
	if !p.options.ReadOnly {
		healed, err := p.set.HealLabels()
		if err == nil {
			err = p.db.Seal()
		}
		if err != nil && !errors.Is(err, stripe.ErrNoSpace) {
			return err
		}
		found.Repaired = int64(healed)
	}
	// This reads the whole index, which is loaded anew if it has rotted.
	checked, err := p.db.Check()
	if err != nil {
		return err
	}
	if len(checked.Problems) > 0 {
		p.log.Error("the metadata is inconsistent; run pmdsfs check", zap.Strings("problems", checked.Problems))
	}
	todo := p.liveSegments()
	for _, info := range todo {
		j.total.Add(info.Piece * int64(info.Pieces))
	}
	return each(ctx, p, scrubsAtOnce, todo, func(ctx context.Context, info stripe.Info) error {
		tally, err := p.store.Scrub(ctx, info.ID, p.pace(j))
		found.add(tally)
		if err := cmp.Or(p.recordLoss(found, tally.Lost), err); err != nil || p.options.ReadOnly || p.store.Degraded() {
			return err // a disk that comes back may make up for the loss
		}
		return ignoreNoSpace(p.rescue(ctx, tally.Exposed))
	})
}

// Check compares directories, link counts, extents, segment use and pieces. It changes nothing.
func (p *Pool) Check(context.Context) (api.CheckReport, error) {
	report, err := p.db.Check()
	if err != nil {
		return report, err
	}
	files := inodes{}
	for _, info := range slices.DeleteFunc(p.liveSegments(), func(info stripe.Info) bool { return info.Margin >= 0 }) {
		if err := p.blame(p.store.Unreachable(info.ID), files); err != nil {
			return report, err
		}
	}
	report.Lost, err = p.paths(files.sorted())
	return report, err
}
