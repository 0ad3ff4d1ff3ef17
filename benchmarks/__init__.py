"""Benchmarks. Each measures netsim beside a peer in one run, checks that they agree, and prints Markdown."""
