"""What serves a node's requests: a simulation, or a replay of one."""
