package pool

import (
	"fmt"
	"slices"

	"github.com/pmdsfs/pmdsfs/codec"
	"github.com/pmdsfs/pmdsfs/disks"
	"github.com/pmdsfs/pmdsfs/internal/api"
	"github.com/pmdsfs/pmdsfs/internal/members"
	"github.com/pmdsfs/pmdsfs/internal/text"
	"github.com/pmdsfs/pmdsfs/stripe"
)

// workingPieces is the room that moving needs on each disk, beside the segment being moved.
const workingPieces = 4

// A reshapePlan is a request that has been checked against the pool.
type reshapePlan struct {
	places  []members.Place
	kept    []members.Disk
	empty   []members.Target
	changes bool // the geometry is not the current one
	report  api.ReshapeReport
}

func (p *Pool) planReshape(request api.ReshapeRequest) (plan reshapePlan, err error) {
	if err := checkShape(request.Shape, request.Disks); err != nil {
		return plan, err
	}
	p.store.Measure()
	if err := p.place(&plan, request); err != nil {
		return plan, err
	}
	current := p.geometry()
	plan.changes = len(plan.empty) > 0 || request.Shape != current.Shape || !sameGroups(current, plan.kept)
	from := current
	if !plan.changes {
		from = p.set.Geometries()[0] // it resumes
	}
	var kept []*disks.Member
	var spaces []disks.Space
	report := api.ReshapeReport{
		From: api.ShapeOf(from.Shape), To: api.ShapeOf(request.Shape),
		TotalBefore: p.store.Capacity(), Used: p.db.Usage().Used, Added: []string{}, Retired: []string{}, Lost: []string{},
	}
	for _, t := range plan.empty {
		spaces, report.Added = append(spaces, t.Space), append(report.Added, text.Name(t.Path))
	}
	for _, d := range p.set.Disks() {
		if slices.ContainsFunc(plan.kept, func(k members.Disk) bool { return k.ID == d.ID }) {
			kept = append(kept, d.Member)
		} else if holdsSlot(d) {
			report.Retired = append(report.Retired, text.Name(d.Path))
		}
	}
	largest := int64(0)
	for _, v := range p.dataSegments(func(info stripe.Info, _ victim) bool { return plan.changes || info.Outdated }) {
		report.BytesToMove, largest = report.BytesToMove+v.bytes, max(largest, v.bytes)
	}
	p.store.Measure() // again, since vetting takes time and files come and go meanwhile
	sizes, free := p.store.Foresee(request.Shape, kept, spaces)
	report.TotalAfter = sizes.Capacity
	if plan.report = report; !plan.changes {
		return plan, nil
	}
	if err := checkSizes(request.Shape, plan.empty); err != nil {
		return plan, err
	}
	if report.Used > sizes.Capacity || sizes.Capacity == 0 {
		return plan, fmt.Errorf("the data would not fit: it takes %s, and %v on these disks holds %s; delete files, or give more disks",
			text.Size(report.Used), request.Shape, text.Size(sizes.Capacity))
	}
	if need := workingPieces*sizes.Piece + largest/int64(request.Shape.Data()); free < need {
		return plan, fmt.Errorf("the data would not fit on the way: moving it needs %s free on each disk, and one has %s; delete some files first",
			text.Size(need), text.Size(free))
	}
	return plan, checkProtection(current.Shape, request)
}

func checkProtection(from codec.Shape, request api.ReshapeRequest) error {
	to := request.Shape
	if weaker := to.Margin(nil) < from.Margin(nil) || to.Local < from.Local; !weaker || request.Force || request.DryRun {
		return nil
	}
	return fmt.Errorf("%v protects less than %v: the losses that it always survives are %d in all and %d in every group, against %d and %d; add --force to accept that",
		to, from, to.Margin(nil), to.Local, from.Margin(nil), from.Local)
}

// place sorts the disks of a request into the pool's own and empty ones, which include spares.
func (p *Pool) place(plan *reshapePlan, request api.ReshapeRequest) error {
	var paths []string
	plan.places = make([]members.Place, len(request.Disks))
	for i, path := range request.Disks {
		d, err := p.set.Find(path)
		switch {
		case err != nil:
			paths = append(paths, path)
			continue
		case slices.ContainsFunc(plan.places, func(other members.Place) bool { return other.Disk == d.ID }):
			return fmt.Errorf("%s is given twice", text.Name(path))
		case !online(d) || d.Replaced:
			return fmt.Errorf("%s is missing or being replaced; leave it out, or first run: pmdsfs rebuild %s",
				text.Name(path), text.Argument(p.Name()))
		case d.Role == members.Spare:
			t, err := p.spareTarget(d)
			if err != nil {
				return err
			}
			plan.empty = append(plan.empty, t)
		default:
			plan.kept = append(plan.kept, d)
		}
		plan.places[i].Disk = d.ID
	}
	targets, err := p.vet(paths, request.Force)
	if err != nil {
		return err
	}
	plan.empty = append(plan.empty, targets...)
	for i := range plan.places {
		if plan.places[i].Disk == (disks.DiskID{}) {
			plan.places[i].Target, targets = &targets[0], targets[1:]
		}
	}
	return nil
}

// sameGroups tells whether disks, group by group, are those of a geometry in some order.
func sameGroups(g members.Geometry, placed []members.Disk) bool {
	width := g.Shape.Width
	for i, d := range placed {
		position, first := slices.Index(g.Slots, d.Slot), slices.Index(g.Slots, placed[i-i%width].Slot)
		if position < 0 || position/width != first/width {
			return false
		}
	}
	return true
}
