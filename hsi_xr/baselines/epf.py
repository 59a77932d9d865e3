"""EPF (Kang, Li and Benediktsson 2014): an SVM's labels, each class's 0/1 map guided-filtered, and the argmax."""

from functools import partial

import numpy as np
import scipy.ndimage

from hsi_xr.baselines.kernels import SVM_GRID, cross_validate, predict, relative_distances
from hsi_xr.baselines.task import Outcome, Task, held_out_accuracy, search

_GRID = {"radius": (3, 1, 2, 4), "epsilon": (0.01, 0.001)}


def guided_filter(maps: np.ndarray, guide: np.ndarray, radius: int, epsilon: float) -> np.ndarray:
    """<a> I + <b> for each of (map, y, x), with a = cov(I, p) / (var(I) + epsilon) and b = <p> - a <I> in each box."""
    box = partial(scipy.ndimage.uniform_filter, size=2 * radius + 1, mode="nearest", axes=(-2, -1))
    guide_mean, map_mean = box(guide), box(maps)
    slope = (box(guide * maps) - guide_mean * map_mean) / (box(guide * guide) - guide_mean**2 + epsilon)
    return box(slope) * guide + box(map_mean - slope * guide_mean)


def run(task: Task) -> Outcome:
    spectra, samples = task.scaled(task.image), task.samples
    svm = search(partial(cross_validate, task, [1], [relative_distances(task, spectra)]), SVM_GRID)
    final, *by_fold = predict(task, [1], [spectra], svm["gamma_factor"], svm["cost"], samples.held_out_folds)
    guide = task.principal_components(1)[0].astype(np.float32)

    def filtered(labels: np.ndarray, radius: int, epsilon: float) -> np.ndarray:
        maps = (labels == np.arange(samples.class_count)[:, None]).reshape(-1, *guide.shape) & task.valid
        return guided_filter(maps.astype(np.float32), guide, radius, epsilon).argmax(axis=0).ravel()

    def score(radius: int, epsilon: float) -> float:
        predicted = np.full(len(task.index), -1)
        for fold, labels in zip(samples.held_out_folds, by_fold, strict=True):
            predicted[samples.folds == fold] = filtered(labels, radius, epsilon)[task.index[samples.folds == fold]]
        return held_out_accuracy(predicted, samples)

    best = search(score, _GRID)
    return filtered(final, **best), svm | best
