// Package stripe stores bytes in segments: it places, encodes, verifies and repairs them.
//
// A segment is appended to by one mount and never changed afterwards, so a piece is right,
// short, damaged or absent, but never out of date. The only overwrite puts back the bytes
// that a bad block should have. No block is returned or fed to a repair unverified.
//
// A [Segment] record describes what is durable. The store hands records out and is given them
// back at the next mount; keeping them safe in between is its caller's job. Pieces of a
// segment that is not registered are garbage, which only [Store.Sweep] deletes.
//
// Locks are taken in this order: Store.reclaiming, a writer's or a log's, a draft's, Store.mu.
// The last two are never held across I/O. Callers keep their buffers. A buffer that was lent to
// a disk which then stalled is left to the garbage collector, never used again.
package stripe
