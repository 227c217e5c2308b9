.PHONY: soak-labels
soak-labels: ## Crash the label protocol in 64,000 simulated mounts
	$(GO) test ./internal/members -run TestSimulation -timeout 1h -seeds 1000
