"""The smoother's model, one law to a module. Each holds its weights beside its own fit."""
