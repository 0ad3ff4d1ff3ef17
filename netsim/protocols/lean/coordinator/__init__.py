"""The phases of `lean-coordinator`."""
