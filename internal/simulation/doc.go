// Package simulation has only tests. They drive a whole pool on simulated disks, cut its power
// at any I/O, take disks away, and compare what each mount shows with a model.
//
// Everything runs on one goroutine at a time and follows from a seed, so a failure replays with
//
//	go test ./internal/simulation -run TestCrashes -seed N -v
package simulation
