package members

// Waits are counted in calls of Rescan, and probation in calls of Watch, so that simulations replay.
const (
	maxDoublings = 9
	// freeReturns is how often a disk that vanished, rather than failed, is taken back at once.
	freeReturns = 4
	// probation is how long a disk must behave for its past to be forgotten.
	probation = 120
	// maxDialDoublings keeps the wait for a machine that doesn't answer short.
	maxDialDoublings = 3
)

// A backoff spaces out the attempts to take a disk back.
type backoff struct {
	returns int // since it last behaved for long
	dials   int // failed attempts to reach its machine
	waited  int
	calm    int
}

// due counts one Rescan, and reports whether that one should look for the disk.
func (b *backoff) due(failed bool) bool {
	doublings := b.returns
	if !failed {
		doublings -= freeReturns
	}
	b.waited++
	return b.waited >= 1<<max(min(doublings, maxDoublings), min(b.dials, maxDialDoublings))
}

func (b *backoff) unreachable() { b.dials, b.waited = b.dials+1, 0 }

func (b *backoff) returned() { *b = backoff{returns: b.returns + 1} }

func (b *backoff) behaved() {
	if b.calm++; b.calm >= probation {
		*b = backoff{}
	}
}
