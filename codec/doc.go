// Package codec implements the partial-MDS array codes of "PMDS Array Codes
// With Small Sub-packetization, Small Repair Bandwidth/Rebuilding Access".
//
// A stripe has μ groups of n chunks. Each group has r local parities and the
// stripe has s global ones. With e_i chunks lost in group i, the stripe decodes
// exactly when Σ max(0, e_i − r) ≤ s, and one lost chunk is repaired within its
// group for less than Reed-Solomon needs.
//
// A chunk is cut into [Shape.Planes] equal planes, and a stripe is passed as
// one slice of them, indexed by position·Planes() + plane. The planes in use
// have one length, which like their alignment is free, and do not overlap.
// Every equation holds byte by byte across planes, so the same range of each
// plane can be encoded or repaired by itself.
//
// The caller owns all buffers and does all I/O. A [Plan] says which planes to
// fetch and then computes the lost ones; it cannot tell a damaged plane from a
// good one, so verify them first. A [Codec] and its plans are safe for
// concurrent use. The bytes that a shape produces never change between versions.
package codec
