"""The lean protocols: the paper's plan, with every message engineered.

Both models run one pipeline:

1. Find rough centers, and from them each point's sensitivity (`sampling`; `blackboard.seeding`, `coordinator.centers`).
2. Each site merges its points into as many cells as their sensitivities earn it (`cells`). Where that would lose too
   much, it makes smaller cells and samples them.
3. Sites send their cells in waves, coarsely rounded (`codec`). Earlier waves tell how coarse later ones may be
   (`precision`).
4. The decoder takes the rounding's noise out, and spreads each cell into two points (`decoding`).

All of it computes the same bits on any processor (`portable`), and every chosen constant is in `tuning`.

| Word | Meaning |
| --- | --- |
| cell | Nearby points of one site, sent as their centroid, weight and radius |
| radius | A cell's distance from centroid to point, as a mean of z-th powers |
| residual | What the points cost under their own centroids: all that merging loses |
| least cost | An estimate of the cost of the best k centers |
| draws | The expected number of cells that a point's sensitivity earns |
| stratum | A rough center and a level of rate. It fixes the unit in which a cell's weight is counted. |
| step, dither | A rounding's spacing, and the shared random shift that makes it unbiased |
| wave | The sites that send their cells in one round |
| pilot | A small sample, from which a coordinator picks centers |
"""
