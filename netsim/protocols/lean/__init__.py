"""The parts of the lean protocols: the paper's plan, with every message engineered."""
