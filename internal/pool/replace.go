package pool

import (
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/pmdsfs/pmdsfs/disks"
	"github.com/pmdsfs/pmdsfs/internal/api"
	"github.com/pmdsfs/pmdsfs/internal/members"
	"github.com/pmdsfs/pmdsfs/internal/text"
	"github.com/pmdsfs/pmdsfs/stripe"
)

// A replacement puts an empty disk or a spare in another's place.
type replacement struct {
	old    members.Disk
	target members.Target
	spare  *members.Disk
}

// replaceDisks makes the replacements that are asked for, or else the obvious ones. It checks
// them all before it makes the first, and returns why any disk stays missing.
func (p *Pool) replaceDisks(request api.RebuildRequest) (skipped []string, err error) {
	p.changing.Lock()
	defer p.changing.Unlock()
	p.store.Measure()
	if _, err := p.set.RescanNow(); err != nil {
		return nil, err
	}
	if err := p.survey(); err != nil {
		return nil, err
	}
	var replacements []replacement
	if skipped = []string{}; len(request.Replacements) == 0 {
		replacements, skipped = p.obviousReplacements(request.Force)
	} else if replacements, err = p.askedReplacements(request); err != nil {
		return nil, err
	}
	if err := p.checkRoom(replacements); err != nil {
		return nil, err
	}
	return skipped, p.replace(replacements)
}

// survey takes in the disks that have come, and clears them of what was deleted meanwhile.
func (p *Pool) survey() error {
	if err := p.store.Survey(); err != nil {
		return err
	}
	if !p.options.ReadOnly && p.stopped() == nil {
		p.store.Sweep()
	}
	return nil
}

func (p *Pool) replace(replacements []replacement) (err error) {
	for _, r := range replacements {
		if r.spare != nil {
			err = p.set.UseSpare(r.old.ID, r.spare.ID)
		} else {
			err = p.set.Replace(r.old.ID, r.target)
		}
		if err != nil {
			break
		}
		p.log.Info("a disk was replaced", zap.String("old", text.Name(r.old.Path)), zap.String("new", text.Name(r.target.Path)))
	}
	if surveyErr := p.survey(); err == nil {
		err = surveyErr
	}
	return err
}

func (p *Pool) obviousReplacements(force bool) (replacements []replacement, skipped []string) {
	skipped = []string{}
	outOfReach := p.outOfReach()
	for _, d := range p.set.Disks() {
		if !holdsSlot(d) || online(d) {
			continue
		}
		if outOfReach { // a disk that is replaced while away is forgotten, and with it what may be the only copy
			skipped = append(skipped, fmt.Sprintf("%s was not rebuilt: some data can't be read without the disks that are away; "+
				"bring it back, or give up what it holds with: pmdsfs rebuild %s --replace %s --with DISK",
				text.Name(d.Path), text.Argument(p.Name()), text.Argument(d.Path)))
			continue
		}
		targets, err := p.set.Vet([]string{d.Path}, false)
		if err == nil {
			err = checkMounted(d, targets[0], force)
		}
		if err == nil {
			replacements = append(replacements, replacement{old: d, target: targets[0]})
		} else if r, ok := p.spareFor(d, replacements); ok {
			replacements = append(replacements, r)
		} else {
			skipped = append(skipped, fmt.Sprintf("%s was not rebuilt: %v; put an empty disk there, or run: pmdsfs rebuild %s --replace %s --with DISK",
				text.Name(d.Path), err, text.Argument(p.Name()), text.Argument(d.Path)))
		}
	}
	return replacements, skipped
}

func checkMounted(was members.Disk, t members.Target, force bool) error {
	if was.Path == t.Path && was.MountPoint && !t.MountPoint && !force {
		return fmt.Errorf("%s was a mount point and nothing is mounted there; mount the new disk, or add --force to use the directory as it is",
			text.Name(t.Path))
	}
	return nil
}

func (p *Pool) askedReplacements(request api.RebuildRequest) (replacements []replacement, err error) {
	var paths []string
	for _, asked := range request.Replacements {
		r, done, err := p.askedReplacement(asked)
		switch {
		case err != nil:
			return nil, err
		case done:
			continue
		case slices.ContainsFunc(replacements, r.overlaps):
			return nil, fmt.Errorf("%s or %s is given twice", text.Name(asked.Old), text.Name(asked.New))
		case r.spare == nil:
			paths = append(paths, asked.New)
		}
		replacements = append(replacements, r)
	}
	targets, err := p.vet(paths, request.Force)
	for i := 0; err == nil && i < len(replacements); i++ {
		if replacements[i].spare == nil {
			replacements[i].target, targets = targets[0], targets[1:]
		}
	}
	return replacements, err
}

// askedReplacement tells as well whether it has been made, so that the same command resumes a rebuild.
func (p *Pool) askedReplacement(asked api.Replacement) (r replacement, done bool, err error) {
	r.old, err = p.set.Find(asked.Old)
	with, withErr := p.set.Find(asked.New)
	known := withErr == nil && online(with)
	switch {
	case known && holdsSlot(with) && (err != nil || r.old.Slot == with.Slot):
		return r, true, nil
	case err != nil:
		return r, false, err
	case !holdsSlot(r.old):
		return r, false, fmt.Errorf("%s is a spare or has been replaced; see: pmdsfs status %s", text.Name(asked.Old), text.Argument(p.Name()))
	case known && with.Role == members.Spare:
		r.spare = &with
		r.target, err = p.spareTarget(with)
	}
	return r, false, err
}

func (r replacement) overlaps(other replacement) bool {
	return r.old.ID == other.old.ID || r.spare != nil && other.spare != nil && r.spare.ID == other.spare.ID
}

// vet also refuses the bare mount point of any of the pool's disks.
func (p *Pool) vet(paths []string, force bool) ([]members.Target, error) {
	if len(paths) == 0 {
		return nil, nil
	}
	targets, err := p.set.Vet(paths, force)
	for _, t := range targets {
		for _, d := range p.set.Disks() {
			if err == nil {
				err = checkMounted(d, t, force)
			}
		}
	}
	return targets, err
}

func (p *Pool) checkRoom(replacements []replacement) error {
	var targets []members.Target
	for _, r := range replacements {
		targets = append(targets, r.target)
	}
	for _, r := range replacements {
		if err := p.checkFits(r.target, roomOf(r.target, targets), p.store.Need(r.old.Slot)); err != nil {
			return err
		}
	}
	return nil
}

// checkFits refuses a disk that can't take its pieces, or would leave the pool overfull.
func (p *Pool) checkFits(t members.Target, room, pieces int64) error {
	shape, used := p.geometry().Shape, p.db.Usage().Used
	sizes := stripe.SizesFor(shape, room)
	least := max(pieces+2*p.store.PieceSize(), stripe.MinDiskBytes(shape))
	if room >= least && sizes.Capacity >= min(used, p.store.Capacity())*99/100 {
		return nil
	}
	return fmt.Errorf("%s is too small: it has room for %s, and needs about %s; use a larger disk",
		text.Name(t.Path), text.Size(room), text.Size(max(least, used/int64(shape.Data())+sizes.Reserve)))
}

// replacing tells whether the pool still has a disk whose place another has taken.
func (p *Pool) replacing() bool {
	return slices.ContainsFunc(p.set.Disks(), func(d members.Disk) bool { return d.Replaced })
}

// releaseReplaced erases the disks whose replacements have everything, and reports their paths.
// While files are damaged it keeps them, since they may hold the only copy.
func (p *Pool) releaseReplaced(report *api.RebuildReport) error {
	p.changing.Lock()
	defer p.changing.Unlock()
	if !p.replacing() {
		return nil
	}
	// The marks are read after the pieces, since they are made before a piece with holes appears.
	all, lacking := p.set.Disks(), map[*disks.Member]bool{}
	for _, info := range p.store.Segments() {
		for _, member := range info.Lacked {
			lacking[member] = true
		}
	}
	damaged, err := p.db.Damaged()
	if err == nil {
		err = p.db.Sync() // or a crash could bring back a damaged file that was deleted
	}
	if err != nil {
		return err
	}
	for _, old := range all {
		complete := func(d members.Disk) bool {
			return holdsSlot(d) && d.Slot == old.Slot && online(d) && !lacking[d.Member]
		}
		switch {
		case !old.Replaced:
		case len(damaged) > 0:
			report.Kept = append(report.Kept, text.Name(old.Path))
		case slices.ContainsFunc(all, complete):
			if err := p.set.Release(old.ID); err != nil {
				return err
			}
			report.Released = append(report.Released, text.Name(old.Path))
		}
	}
	return p.survey()
}
