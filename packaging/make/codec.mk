TEST_PACKAGES += qemu-user

.PHONY: generate check-generated test-arm64 test-codes bench-codec

generate: ## Generate the amd64 assembly
	$(GO) generate ./gf

# The stubs quote the command line, so it runs unchanged on a copy.
check-generated: ## Fail if the assembly differs from what its generator writes
	@set -e; copy=$$(mktemp -d); trap 'rm -rf "$$copy"' EXIT; \
	cp -R go.mod go.sum gf "$$copy"; rm "$$copy/gf/apply_amd64.s"; \
	$(GO) -C "$$copy" generate ./gf; \
	diff -ru gf "$$copy/gf" || { echo 'The assembly has drifted: run `make generate`.' >&2; exit 1; }

KERNEL_TESTS := 'Kernel|Apply|MulAdd|Reduce|Vector|Ranges|Example'

test-arm64: test-packages ## Test the NEON kernel under qemu-user
	GOARCH=arm64 CGO_ENABLED=0 $(GO) test -exec qemu-aarch64 -run $(KERNEL_TESTS) ./gf ./codec

test-codes: ## Try every loss pattern of the shapes up to 16 disks
	GOGC=800 $(GO) -C codec test -tags exhaustive -timeout 3h -run PromiseOfEveryShape

bench-codec: ## Race the codec against klauspost/reedsolomon
	$(GO) test -run '^$$' -bench Race -benchtime 21x -timeout 30m ./codec
