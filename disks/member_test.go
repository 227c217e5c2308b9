package disks

import (
	"errors"
	"fmt"
	"syscall"
	"testing"
)

type someDisk struct{ Disk }

func online() *Member {
	m := &Member{}
	m.Attach(someDisk{})
	return m
}

func expectHealth(t *testing.T, m *Member, want Health) {
	t.Helper()
	if got, reason := m.Health(); got != want || (m.Disk() != nil) != (want == Online) {
		t.Fatalf("health is %d (%v) with disk %v, want %d", got, reason, m.Disk(), want)
	}
}

func TestWhatDropsAMember(t *testing.T) {
	const bad = syscall.EIO
	gone := fmt.Errorf("wrapped: %w", ErrGone)
	for name, c := range map[string]struct {
		reads, writes []error
		health        Health
		faults        Faults
	}{
		"bad reads":          {reads: []error{bad, bad, bad, bad}, health: Online, faults: Faults{Reads: 4}},
		"a read of no disk":  {reads: []error{gone}, health: Missing, faults: Faults{Reads: 1}},
		"a write to no disk": {writes: []error{gone}, health: Missing, faults: Faults{Writes: 1}},
		"bad writes":         {writes: []error{bad, bad, bad}, health: Failed, faults: Faults{Writes: 3}},
		"some bad writes":    {writes: []error{bad, bad, nil, bad, bad}, health: Online, faults: Faults{Writes: 4}},
		"a full disk":        {writes: []error{ErrFull, ErrFull, ErrFull}, health: Online},
	} {
		t.Run(name, func(t *testing.T) {
			m := online()
			for _, err := range c.reads {
				m.NoteRead(err)
			}
			for _, err := range c.writes {
				m.NoteWrite(err)
			}
			expectHealth(t, m, c.health)
			if m.Faults() != c.faults {
				t.Errorf("faults are %+v, want %+v", m.Faults(), c.faults)
			}
		})
	}
}

func TestAMemberComesBackWithItsFaults(t *testing.T) {
	m := NewMember(Faults{Checksums: 5})
	expectHealth(t, m, Missing)
	m.Attach(someDisk{})
	m.NoteBadBlocks(2)
	for range writeFailuresToDrop {
		m.NoteWrite(syscall.EIO)
	}
	m.Drop(ErrGone)
	if _, reason := m.Health(); !errors.Is(reason, syscall.EIO) {
		t.Errorf("the first reason was replaced by %v", reason)
	}
	m.Attach(someDisk{})
	m.NoteWrite(syscall.EIO)
	expectHealth(t, m, Online)
	if m.Attachments() != 2 || m.Faults() != (Faults{Writes: 4, Checksums: 7}) {
		t.Errorf("%d attachments, %+v", m.Attachments(), m.Faults())
	}
}
