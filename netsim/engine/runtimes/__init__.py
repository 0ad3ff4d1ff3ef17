"""What serves a node's requests: a simulation, a replay of one, or real processes over MPI."""
