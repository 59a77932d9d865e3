"""SC-MK (Fang et al. 2015): kernels on a pixel's spectrum, its superpixel's mean, and the adjacent superpixels'."""

from functools import cache

import numpy as np
import scipy.sparse

from hsi_xr.baselines.kernels import SVM_GRID, cross_validate, predict, relative_distances
from hsi_xr.baselines.superpixels import neighbour_pairs, segment
from hsi_xr.baselines.task import Outcome, Task, search

_WEIGHTS = (0.2, 0.4, 0.4)
_GRID = {"superpixel_area": (100, 12, 25, 50, 70, 140, 200), **SVM_GRID}


def superpixel_means(image: np.ndarray, regions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(region, band) twice: each region's mean, and its neighbours' means weighted by exp(-distance^2 / median)."""
    flat = regions.ravel()
    members = scipy.sparse.csr_array((1 / np.bincount(flat)[flat].astype(np.float32), (flat, np.arange(flat.size))))
    means = members @ image.reshape(flat.size, -1)
    first, second = (flat[end] for end in neighbour_pairs(regions.shape)[:2])
    pairs = np.concatenate([first * len(means) + second, second * len(means) + first])
    own, other = np.divmod(np.unique(pairs[np.tile(first != second, 2)]), len(means))
    distances = ((means[own] - means[other]).astype(np.float64) ** 2).sum(axis=1)
    exponents = distances / max(float(np.median(distances)), 1e-30)
    nearest = np.full(len(means), np.inf)
    np.minimum.at(nearest, own, exponents)
    weights = np.exp(nearest[own] - exponents)  # the shift cancels, and keeps an odd region's weights from vanishing
    shares = scipy.sparse.csr_array((weights / np.bincount(own, weights)[own], (own, other)), (len(means),) * 2)
    return means, (shares @ means).astype(np.float32)


def run(task: Task) -> Outcome:
    spectra, channels = task.scaled(task.image), 255 * task.principal_components(3)
    spectral = relative_distances(task, spectra)

    @cache
    def regions(area: int) -> np.ndarray:
        return segment(channels, max(2, task.valid.size // area))

    def features(area: int) -> list[np.ndarray]:
        return [task.scaled(means[regions(area)]) for means in superpixel_means(task.image, regions(area))]

    @cache
    def spatial(area: int) -> list[np.ndarray]:
        return [relative_distances(task, each) for each in features(area)]

    def score(superpixel_area: int, gamma_factor: float, cost: float) -> float:
        return cross_validate(task, _WEIGHTS, [spectral, *spatial(superpixel_area)], gamma_factor, cost)

    best = search(score, _GRID)
    return predict(task, _WEIGHTS, [spectra, *features(best["superpixel_area"])], best["gamma_factor"], best["cost"])[
        0
    ], best
