package fs

// MountOptions are what a driver tells the kernel about a mount.
type MountOptions struct {
	// Source is the name that the mount table shows.
	Source     string
	ReadOnly   bool
	AllowOther bool
	// Flags are the generic options of mount(8): suid, dev, noexec, sync and so on.
	Flags []string
}

// A Mount is a filesystem that a driver is serving to the kernel.
type Mount interface {
	// Wait returns once the filesystem is unmounted and all requests are answered.
	Wait() error
	Unmount() error
}
