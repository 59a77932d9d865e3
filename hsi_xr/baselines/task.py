"""What every method is given, and how it chooses its parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
import scipy.ndimage

from hsi_xr.spectral.training import Samples, standardisation

Outcome = tuple[np.ndarray, dict[str, Any]]  # each pixel's place in the legend, flat, and the chosen parameters


@dataclass(frozen=True)
class Task:
    image: np.ndarray  # float32 (y, x, band), all finite
    valid: np.ndarray  # (y, x)
    index: np.ndarray  # the samples' flat positions
    samples: Samples

    @classmethod
    def build(cls, values: np.ndarray, valid: np.ndarray, index: np.ndarray, samples: Samples) -> Self:
        """From (band, y, x). Nodata repeats the nearest valid pixel, as the image's own border does in a filter."""
        image = np.ascontiguousarray(values.transpose(1, 2, 0))
        if not valid.all():
            image = image[tuple(scipy.ndimage.distance_transform_edt(~valid, None, False, True))]
        return cls(image, valid, index, samples)

    def scaled(self, layers: np.ndarray) -> np.ndarray:
        """(pixel, feature) from (y, x, feature), with zero mean and unit variance over the training pixels."""
        flat = layers.reshape(self.valid.size, -1)
        mean, scale = standardisation(flat[self.index])
        return ((flat - mean) / scale).astype(np.float32, copy=False)

    def principal_components(self, count: int) -> np.ndarray:
        """(component, y, x), each scaled to 0..1. There are fewer if the image has fewer bands."""
        spectra = self.image[self.valid][:: max(1, self.valid.sum() // 100_000)].astype(np.float64)
        mean = spectra.mean(axis=0)
        directions = np.linalg.eigh((spectra - mean).T @ (spectra - mean))[1][:, ::-1][:, :count]
        directions = directions * np.where(directions.sum(axis=0) < 0, -1, 1)  # LAPACK's signs are arbitrary
        components = ((self.image - mean.astype(np.float32)) @ directions.astype(np.float32)).transpose(2, 0, 1)
        components = components.astype(np.float64, order="C") - components.min(axis=(1, 2), keepdims=True)
        return components / np.maximum(components.max(axis=(1, 2), keepdims=True), 1e-30)


def held_out_accuracy(predicted: np.ndarray, samples: Samples) -> float:
    """Weighted. It is 0 for every candidate if nothing can be held out, which leaves a search where it starts."""
    weights = samples.weights * (samples.folds >= 0)
    return float((predicted == samples.classes) @ weights / max(weights.sum(), 1e-12))


def search(score: Callable[..., float], grid: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    """Start from each parameter's first value, and change one at a time for as long as that raises the score."""
    remembered = cache(score)
    best, before = {name: values[0] for name, values in grid.items()}, None
    while best != before:
        before = best
        for name, values in grid.items():
            best = max([best, *(best | {name: value} for value in values)], key=lambda each: remembered(**each))
    return best
