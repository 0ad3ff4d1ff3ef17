"""Data sets that need no file."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from netsim import limits
from netsim.data.points import Array
from netsim.errors import InputError, suggestion


def digits() -> Array:
    """1,797 handwritten digits, 64 pixels each (Alpaydin and Kaynak, UCI; via scikit-learn). k = 10."""
    from sklearn.datasets import load_digits

    return np.ascontiguousarray(load_digits().data, np.float64)


def china() -> Array:
    """Every third pixel of scikit-learn's china.jpg: 91,094 colours. k = 16."""
    from sklearn.datasets import load_sample_image

    return np.ascontiguousarray(load_sample_image("china.jpg").reshape(-1, 3)[::3], np.float64)


def china_patches() -> Array:
    """The same photograph in patches of 4 × 4 pixels: 16,960 points, d = 48. k = 16."""
    from sklearn.datasets import load_sample_image

    image = load_sample_image("china.jpg")
    rows, columns = image.shape[0] // 4, image.shape[1] // 4
    blocks = image[: 4 * rows, : 4 * columns].reshape(rows, 4, columns, 4, 3).transpose(0, 2, 1, 3, 4)
    return np.ascontiguousarray(blocks.reshape(rows * columns, -1), np.float64)


def gaussians_2d(seed: int = 0, n: int = 512_000) -> Array:
    """The paper's blackboard set: 5 Gaussians in the plane, 512,000 points."""
    return _skewed_gaussians(n, 2, 5, seed)


def gaussians_8d(seed: int = 0, n: int = 1920) -> Array:
    """The paper's coordinator set: 3 Gaussians in 8 dimensions, 1,920 points."""
    return _skewed_gaussians(n, 8, 3, seed)


def _skewed_gaussians(n: int, d: int, clusters: int, seed: int) -> Array:
    """Means uniform in [−10, 10]^d, as in the paper. It leaves the covariances open: here, A Aᵀ / d for Gaussian A."""
    rng = np.random.default_rng(seed)
    return np.concatenate(
        [
            rng.uniform(-10, 10, d)
            + np.einsum("ij,jk", rng.normal(size=(len(part), d)), rng.normal(0, d**-0.5, (d, d)))
            for part in np.array_split(np.arange(n), clusters)
        ]
    )


def mixture(seed: int = 0, n: int = 20_000, d: int = 16, clusters: int = 10) -> Array:
    """Unit Gaussians of equal weight with means in [−10, 10]^d, as float32: for studies of growth."""
    rng = np.random.default_rng(seed)
    means = rng.uniform(-10, 10, (clusters, d)).astype(np.float32)
    points = rng.standard_normal((n, d), np.float32)
    for start in range(0, n, 1 << 16):
        block = points[start : start + (1 << 16)]
        block += means[rng.integers(clusters, size=len(block))]
    return points


def outliers(seed: int = 0, n: int = 50_000, d: int = 10) -> Array:
    """Hard: n points in a unit cube, and 5 more about 1,000 away. Uniform sampling misses them."""
    rng = np.random.default_rng(seed)
    far = rng.normal(size=(5, d))
    return np.concatenate([rng.random((n, d)), 1000 * far / np.linalg.norm(far, axis=1, keepdims=True)])


def geometric(seed: int = 0, n: int = 16_383) -> Array:
    """Hard: clusters at the unit vectors, halving in size down to one point, with noise of 0.001."""
    sizes = [(n + 1) >> level for level in range(1, (n + 1).bit_length())]
    sizes[0] += n - sum(sizes)
    corners = np.repeat(np.eye(len(sizes)), sizes, axis=0)
    points: Array = corners + np.random.default_rng(seed).normal(0, 0.001, corners.shape)
    return points


def imbalanced(seed: int = 0, n: int = 50_000, d: int = 10, clusters: int = 10) -> Array:
    """Hard: unit Gaussians whose sizes span a factor of 3,000, with means in [−50, 50]^d."""
    rng = np.random.default_rng(seed)
    shares = np.geomspace(3000, 1, clusters)
    sizes = np.diff(np.rint(np.append(0, shares.cumsum()) * n / shares.sum()).astype(int))
    points: Array = np.repeat(rng.uniform(-50, 50, (clusters, d)), sizes, axis=0) + rng.normal(size=(n, d))
    return points


BUILTIN: dict[str, Callable[..., Array]] = {
    function.__name__.replace("_", "-"): function
    for function in (digits, china, china_patches, gaussians_2d, gaussians_8d, mixture, outliers, geometric, imbalanced)
}


def parameters(name: str) -> dict[str, Any]:
    return {key: value.default for key, value in inspect.signature(BUILTIN[name]).parameters.items()}


def load_builtin(name: str, **settings: int) -> Array:
    """The points of the built-in set `name`. As `settings`, synthetic sets take seed and n, and some d and clusters.

    >>> from netsim.data import load_builtin
    >>> load_builtin("mixture", n=500, d=4).shape
    (500, 4)
    """
    if name not in BUILTIN:
        raise InputError(f"data.builtin: there is no data set {name!r}. {suggestion(name, BUILTIN)}")
    sizes = parameters(name)
    for key in sorted(settings.keys() - sizes.keys()):
        raise InputError(f"data.{key}: this does not apply to {name}. Remove it.")
    sizes |= settings
    rows = max(sizes.get("n", 1), sizes.get("clusters", 1))
    limits.check(rows * sizes.get("d", 8), limits.VALUES, "values", "data.n", "Ask for fewer points.")
    return BUILTIN[name](**settings)
