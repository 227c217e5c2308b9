// Package kernel is what both drivers know of Linux: how to get a mount and its connection,
// what to negotiate, and what the flags of a request mean to package fs.
//
// Every change to a pool passes through its one mount, so the kernel's caches of names,
// attributes, listings and contents never go stale, and nothing here invalidates them.
package kernel
