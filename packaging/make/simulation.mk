.PHONY: test-simulation soak fuzz

FUZZ_TIME ?= 3m

test: test-simulation

# It is serial, so the race detector would only slow it.
test-simulation: ## Simulate 2,000 crashes, fail each I/O, and leave out each sync
	$(GO) test -count=1 ./internal/simulation

soak: ## Simulate 100,000 crashes
	$(GO) test ./internal/simulation -count=1 -timeout 3h -v -run TestCrashes -crashes 100000

fuzz: ## Fuzz every decoder of stored bytes for FUZZ_TIME each
	@set -e; grep -rHo --include='*_test.go' '^func Fuzz[A-Za-z]*' . | while IFS=: read -r file func; do \
		echo "$$file: $${func#func }"; \
		$(GO) test "$$(dirname "$$file")" -run '^$$' -fuzz "^$${func#func }$$" -fuzztime $(FUZZ_TIME); \
	done
