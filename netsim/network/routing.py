"""Lowest-latency routes, with ties broken by hops and then by the names along the way from the sender.

Nodes are their ranks in name order. Latencies are whole picoseconds, so that equal sums compare equal.
"""

from collections import Counter
from collections.abc import Sequence
from heapq import heappop, heappush

import numpy as np

from netsim.topology import Network

_HOP = 1 << 20  # a route's cost is latency × _HOP + hops; no route has this many hops
_KEPT_TREES = 32

Costs = list[dict[int, int]]


class Router:
    """Searches only as far as each route needs, and keeps a whole tree only for a node that has earned one."""

    def __init__(self, network: Network) -> None:
        rank = {name: index for index, name in enumerate(network.nodes)}
        self.outward: Costs = [
            {rank[end]: round(link.latency * 1e12) * _HOP + 1 for end, link in links.items()}
            for links in network.links.values()
        ]
        self.inward: Costs = [{end: self.outward[end][start] for end in out} for start, out in enumerate(self.outward)]
        self.cheapest = [min(out.values(), default=0) for out in self.outward]
        self.trees: dict[tuple[int, bool], dict[int, int]] = {}
        self.searched: Counter[tuple[int, bool]] = Counter()

    def route(self, start: int, end: int) -> list[int]:
        """The nodes from `start` to `end`, both included."""
        if self.outward[start].get(end) == self.cheapest[start]:
            return [start, end]
        if (end, True) in self.trees or self.searched[end, True] > len(self.outward):
            return _climb(self.tree(end, toward=True), start)
        if (start, False) in self.trees or self.searched[start, False] > len(self.outward):
            return _climb(self.tree(start, toward=False), end)[::-1]
        costs, work = _distances(self.outward, start, end)
        self.searched.update({(start, False): work, (end, True): work})
        return _climb(self._parents(start, costs), end)[::-1]

    def tree(self, root: int, toward: bool) -> dict[int, int]:
        """For each other node, its neighbor on the root's side, along routes toward the root or away from it."""
        if (root, toward) not in self.trees:
            if len(self.trees) >= _KEPT_TREES:
                self.searched[oldest := next(iter(self.trees))] = 0
                del self.trees[oldest]
            costs, _ = _distances(self.inward if toward else self.outward, root)
            self.trees[root, toward] = self._next_hops(root, costs) if toward else self._parents(root, costs)
        return self.trees[root, toward]

    def _next_hops(self, root: int, costs: dict[int, int]) -> dict[int, int]:
        return {
            node: next(step for step, cost in self.outward[node].items() if cost + costs[step] == costs[node])
            for node in costs
            if node != root
        }

    def _parents(self, root: int, costs: dict[int, int]) -> dict[int, int]:
        # Breadth first over the links that lie on best routes, in name order: the first to arrive is the least.
        parents: dict[int, int] = {}
        queue = [root]
        for node in queue:
            for step, cost in self.outward[node].items():
                if step not in parents and costs.get(step) == costs[node] + cost:
                    parents[step] = node
                    queue.append(step)
        return parents

    def center(self, candidates: Sequence[int]) -> int:
        """The candidate with the least worst-case latency to any node. A link counts at its slower direction.

        Each search bounds every other node's worst case by the triangle inequality (Takes and Kosters, 2013), so
        few are needed, except on graphs whose nodes all look alike.
        """
        count = len(self.outward)
        links = [
            (start, end, max(cost, self.inward[start][end]) // _HOP)
            for start, out in enumerate(self.outward)
            for end, cost in out.items()
        ]
        if len(candidates) == 1 or not links:
            return candidates[0]
        starts, ends, lengths = np.array(links, float).T
        if len({*lengths.tolist()}) == 1 and {len(out) for out in self.outward} in ({2}, {count - 1}):
            return candidates[0]  # an even ring or a complete graph

        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import dijkstra

        matrix = csr_matrix((lengths, (starts.astype(np.int32), ends.astype(np.int32))), shape=(count, count))
        lower = np.full(count, np.inf)
        lower[list(candidates)] = 0
        best = (np.inf, count)
        while (lower.min(), node := int(lower.argmin())) < best:
            distances = dijkstra(matrix, indices=node)
            best = min(best, (distances.max(), node))
            farthest = dijkstra(matrix, indices=int(distances.argmax()))
            lower = np.maximum.reduce([lower, distances, distances.max() - distances, farthest])
            lower[node] = np.inf
        return best[1]


def _distances(costs: Costs, root: int, goal: int = -1) -> tuple[dict[int, int], int]:
    """Dijkstra's algorithm, up to `goal`. Also returns the number of links that it looked at."""
    settled: dict[int, int] = {}
    heap, offered, work = [(0, root)], {root: 0}, 0
    while heap:
        distance, node = heappop(heap)
        if node not in settled:
            settled[node] = distance
            work += len(costs[node])
            if node == goal:
                break
            for step, cost in costs[node].items():
                if step not in offered or distance + cost < offered[step]:
                    offered[step] = distance + cost
                    heappush(heap, (distance + cost, step))
    return settled, work


def _climb(tree: dict[int, int], node: int) -> list[int]:
    path = [node]
    while path[-1] in tree:
        path.append(tree[path[-1]])
    return path
