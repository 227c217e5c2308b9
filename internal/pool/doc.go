// Package pool opens a pool, wires its layers together and runs its services: the cleaner, the
// watch over its disks, and the rebuild, scrub and reshape jobs.
//
// No job keeps a record of its progress. What a rebuild has to do follows from the pieces that
// exist, and what a reshape has to do from the shapes of the segments, so both resume by looking.
// A disk is erased only when no segment needs it, and after that has been made durable.
//
// Locks are taken in this order: Pool.changing, the cleaner's, and then those of the jobs, the
// history and the damage, which are never held together. Status takes only the last three.
package pool
