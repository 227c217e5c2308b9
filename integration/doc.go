// Package integration tests the pmdsfs binary on real mounts. It needs root and /dev/fuse;
// `make test-integration` installs the programs that it runs.
package integration
