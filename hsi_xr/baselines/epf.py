"""EPF (Kang, Li and Benediktsson 2014): an SVM's labels, each class's 0/1 map guided-filtered, and the argmax."""

from functools import cache, partial
from typing import Any

import numpy as np
import scipy.ndimage

from hsi_xr.baselines.kernels import SVM_GRID, predict
from hsi_xr.baselines.task import Outcome, Task, held_out_accuracy, search

_GRID = {**SVM_GRID, "radius": (3, 1, 2, 4), "epsilon": (0.01, 0.001)}


def guided_filter(maps: np.ndarray, guide: np.ndarray, radius: int, epsilon: float) -> np.ndarray:
    """<a> I + <b> for each of (map, y, x), with a = cov(I, p) / (var(I) + epsilon) and b = <p> - a <I> in each box."""
    box = partial(scipy.ndimage.uniform_filter, size=2 * radius + 1, mode="nearest", axes=(-2, -1))
    guide_mean, map_mean = box(guide), box(maps)
    slope = (box(guide * maps) - guide_mean * map_mean) / (box(guide * guide) - guide_mean**2 + epsilon)
    return box(slope) * guide + box(map_mean - slope * guide_mean)


def run(task: Task) -> Outcome:
    """The SVM is judged after filtering: of two equally accurate ones, the filter mends the less biased."""
    spectra, samples = task.scaled(task.image), task.samples
    guide = task.principal_components(1)[0].astype(np.float32)

    @cache
    def votes(gamma_factor: float, cost: float) -> np.ndarray:
        return predict(task, [1], [spectra], gamma_factor, cost, samples.held_out_folds)

    def filtered(machine: int, gamma_factor: float, cost: float, radius: int, epsilon: float) -> np.ndarray:
        maps = votes(gamma_factor, cost)[machine] == np.arange(samples.class_count)[:, None]
        maps = maps.reshape(-1, *guide.shape) & task.valid
        return guided_filter(maps.astype(np.float32), guide, radius, epsilon).argmax(axis=0).ravel()

    def score(**parameters: Any) -> float:
        predicted = np.full(len(task.index), -1)
        for machine, fold in enumerate(samples.held_out_folds, 1):
            held = samples.folds == fold
            predicted[held] = filtered(machine, **parameters)[task.index[held]]
        return held_out_accuracy(predicted, samples)

    best = search(score, _GRID)
    return filtered(0, **best), best
