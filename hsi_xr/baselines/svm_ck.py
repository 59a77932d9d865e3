"""SVM-CK (Camps-Valls et al. 2006): K = mu K(window means) + (1 - mu) K(spectra)."""

from functools import cache

import numpy as np
import scipy.ndimage

from hsi_xr.baselines.kernels import SVM_GRID, cross_validate, predict, relative_distances
from hsi_xr.baselines.task import Outcome, Task, search

_GRID = {"window": (7, 5, 9, 11), **SVM_GRID, "mu": (0.6, 0.4, 0.8)}


def window_means(image: np.ndarray, window: int) -> np.ndarray:
    return scipy.ndimage.uniform_filter(image, (window, window, 1), mode="nearest")


def run(task: Task) -> Outcome:
    spectra = task.scaled(task.image)
    spectral = relative_distances(task, spectra)

    @cache
    def spatial(window: int) -> np.ndarray:
        return relative_distances(task, task.scaled(window_means(task.image, window)))

    def score(window: int, gamma_factor: float, cost: float, mu: float) -> float:
        return cross_validate(task, (mu, 1 - mu), (spatial(window), spectral), gamma_factor, cost)

    best = search(score, _GRID)
    features = (task.scaled(window_means(task.image, best["window"])), spectra)
    return predict(task, (best["mu"], 1 - best["mu"]), features, best["gamma_factor"], best["cost"])[0], best
