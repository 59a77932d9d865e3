"""Views of a pixel beyond its spectrum: noise-whitened components, and their edge-preserving means."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from hsi_xr.compiled import expm1, kernel

VIEWS = ("spectra", "components", "light", "strong")
COMPONENTS = 20
# For each mean: its passes as (radius, spacing of the taps), and the difference at which a neighbour stops counting.
_MEANS = {
    "light": (((2, 1),), 1.0),
    "strong": (((2, 1), (2, 2), (2, 3)), 1.0),
}


def halo(views: Sequence[str]) -> int:
    """How far from a pixel these views look."""
    return max(sum(radius * spacing for radius, spacing in _MEANS[view][0]) if view in _MEANS else 0 for view in views)


@dataclass(frozen=True)
class Moments:
    """Sums over valid pixels, and over the differences of valid neighbours, which stand for the noise."""

    count: int
    total: np.ndarray
    products: np.ndarray
    pairs: int
    noise: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        values = values.astype(np.float64)
        valid = np.isfinite(values).all(axis=0)
        pixels = values[:, valid]
        with np.errstate(invalid="ignore"):
            across = (values[:, :, 1:] - values[:, :, :-1])[:, valid[:, 1:] & valid[:, :-1]]
            down = (values[:, 1:] - values[:, :-1])[:, valid[1:] & valid[:-1]]
        noise = across @ across.T + down @ down.T
        return cls(pixels.shape[1], pixels.sum(axis=1), pixels @ pixels.T, across.shape[1] + down.shape[1], noise)


@dataclass(frozen=True)
class Whitening:
    """The minimum noise fraction transform: components in order of signal to noise, each with noise of variance 1."""

    mean: np.ndarray  # (band,)
    matrix: np.ndarray  # (component, band)

    @classmethod
    def fit(cls, parts: Sequence[Moments]) -> "Whitening":
        count, pairs = sum(part.count for part in parts), sum(part.pairs for part in parts)
        mean = np.sum([part.total for part in parts], axis=0) / count
        signal = np.sum([part.products for part in parts], axis=0) / count - np.outer(mean, mean)
        noise = np.sum([part.noise for part in parts], axis=0) / max(2 * pairs, 1)
        spread = np.sqrt(np.maximum(np.diag(signal), 1e-30))
        signal, noise = (matrix / np.outer(spread, spread) for matrix in (signal, noise))
        # The ridge serves bands that repeat others, and scenes with hardly more pixels than bands.
        noise += np.diag(np.diag(noise) * len(mean) / max(pairs, 1) * 1e-2 + 1e-8)
        vectors = scipy.linalg.eigh(signal, noise)[1][:, ::-1][:, :COMPONENTS]
        return cls(mean.astype(np.float32), (vectors.T / spread).astype(np.float32, order="C"))

    def project(self, values: np.ndarray) -> np.ndarray:
        """(component, y, x) from (band, y, x)."""
        pixels = np.require(values, np.float32, "CW").reshape(len(values), -1)
        out = np.zeros((len(self.matrix), pixels.shape[1]), np.float32)
        _project(pixels, np.array(self.mean), np.array(self.matrix), out)
        return out.reshape(-1, *values.shape[1:])


@kernel
def _project(pixels: np.ndarray, mean: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """BLAS would round a pixel differently in chunks of different sizes."""
    for start in range(0, pixels.shape[1], 512):
        for band in range(len(mean)):
            centred = pixels[band, start : start + 512] - mean[band]
            for component in range(len(matrix)):
                target, weight = out[component, start : start + 512], matrix[component, band]
                for n in range(len(centred)):
                    target[n] += weight * centred[n]


def spatial_view(components: np.ndarray, view: str) -> np.ndarray:
    """The view of (component, y, x). Pixels that are not finite stay NaN and affect no others."""
    if view not in _MEANS:
        return components
    valid = np.isfinite(components).all(axis=0)
    values = np.ascontiguousarray(np.where(valid, components, np.float32(0)))
    passes, reach = _MEANS[view]
    for radius, spacing in passes:
        values = bilateral_mean(values, valid.astype(np.float32, order="C"), radius, spacing, np.float32(reach))
    values[:, ~valid] = np.nan
    return values


@kernel
def bilateral_mean(values: np.ndarray, valid: np.ndarray, radius: int, spacing: int, reach: np.float32) -> np.ndarray:
    """A mean over a square of taps, each weighted by exp(-mean squared difference / (2 reach^2))."""
    layers, height, width = values.shape
    out = np.zeros_like(values)
    rate = np.float32(-0.5) / (np.float32(layers) * reach * reach)
    weight = np.empty(width, np.float32)
    total = np.empty(width, np.float32)
    for i in range(height):
        total[:] = 1e-30
        for row in range(i - radius * spacing, i + radius * spacing + 1, spacing):
            if row < 0 or row >= height:
                continue
            for shift in range(-radius * spacing, radius * spacing + 1, spacing):
                first, last = max(0, -shift), min(width, width - shift)
                if first >= last:
                    continue
                weight[:] = 0
                for layer in range(layers):
                    here, there = values[layer, i, first:last], values[layer, row, first + shift : last + shift]
                    for j in range(last - first):
                        weight[j] += (here[j] - there[j]) * (here[j] - there[j])
                present, running = valid[row, first + shift : last + shift], total[first:last]
                for j in range(last - first):
                    weight[j] = present[j] * (np.float32(1) + expm1(rate * weight[j]))
                    running[j] += weight[j]
                for layer in range(layers):
                    target, there = out[layer, i, first:last], values[layer, row, first + shift : last + shift]
                    for j in range(last - first):
                        target[j] += weight[j] * there[j]
        for layer in range(layers):
            for j in range(width):
                out[layer, i, j] /= total[j]
    return out
