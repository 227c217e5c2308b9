BENCH_PACKAGES += btrfs-progs e2fsprogs mergerfs mount util-linux

# More flags, as in `make bench BENCH='--works read --targets bazil,mergerfs'`.
BENCH ?=

RUN_BENCH = $(SUDO) bin/bench

.PHONY: bench bench-scale bench-rebuild bench-reshape bench-build

bench: bench-build ## Race pmdsfs against mergerfs, btrfs and a plain directory
	$(RUN_BENCH) speed --tree "$$($(GO) env GOROOT)/src" --chart docs/performance.svg $(BENCH)

bench-scale: bench-build ## Compare a million files with a hundred thousand
	$(RUN_BENCH) scale $(BENCH)

bench-rebuild: bench-build ## Time a rebuild on throttled disks, beside plain decodes
	$(RUN_BENCH) rebuild $(BENCH)

bench-reshape: bench-build ## Time a reshape, beside the long write
	$(RUN_BENCH) reshape $(BENCH)

bench-build: build bench-packages
	$(GO) build -o bin/bench ./integration/bench
