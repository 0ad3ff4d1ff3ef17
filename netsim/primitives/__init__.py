"""The paper's subroutines, one a file, each usable alone, and the parts that protocols share."""
