"""Stage 1: class probabilities for each pixel, as a blend of one classifier a view."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np

from hsi_xr.pipeline.graphs import map_shared
from hsi_xr.pipeline.scene import Decoder, Scene
from hsi_xr.spectral.features import Whitening, halo, spatial_view
from hsi_xr.spectral.training import Predictor


def project(values: np.ndarray, whitening: Whitening) -> np.ndarray:
    """The components of the bands, followed by the extra layers as they are."""
    band_count = len(whitening.mean)
    return np.concatenate([whitening.project(values[:band_count]), values[band_count:]])


def view_of(projected: np.ndarray, whitening: Whitening, view: str) -> np.ndarray:
    count = len(whitening.matrix)
    return np.concatenate([spatial_view(projected[:count], view), projected[count:]])


def compute_views(values: np.ndarray, whitening: Whitening | None, views: Sequence[str]) -> list[np.ndarray]:
    if whitening is None:
        return [values]
    projected = project(values, whitening)
    return [values if view == "spectra" else view_of(projected, whitening, view) for view in views]


def predict_image(predictor: Predictor, features: np.ndarray) -> np.ndarray:
    return predictor.predict_proba(features.reshape(len(features), -1)).reshape(-1, *features.shape[1:])


@dataclass(frozen=True)
class StageOne:
    predictors: Mapping[str, Predictor]  # by view; their probabilities are averaged
    whitening: Whitening | None
    class_count: int

    def predict(self, scene: Scene, kept: np.ndarray) -> da.Array:
        """Lazy, upright (class, y, x), with NaN at nodata."""
        pointwise = partial(self._pointwise, scene.decoder(kept))
        if self.whitening is None:
            return scene.map_chunks(pointwise, self.class_count, "stage-one")
        # The bands are reduced to a few components before any chunk needs its neighbours.
        layers = self.class_count + len(self.whitening.matrix) + len(scene.extra_names)
        reduced = scene.map_chunks(pointwise, layers, "project")
        depths = [min(halo(list(self.predictors)), size) for size in scene.shape]
        sizes = {axis: max(8 * depth, 1) for axis, depth in enumerate(depths, 1) if reduced.chunksize[axis] < 4 * depth}
        overlap = dict(enumerate([0, *depths]))
        padded = da.overlap.overlap(reduced.rechunk(sizes), overlap, "none")
        return da.overlap.trim_internal(
            map_shared(self._spatial, "stage-one", self.class_count, padded), overlap, "none"
        )

    def _pointwise(self, decoder: Decoder, *blocks: np.ndarray) -> np.ndarray:
        """The spectra's probabilities, then what the other views are made from."""
        values = decoder(*blocks)
        if "spectra" in self.predictors:
            estimate = predict_image(self.predictors["spectra"], values)
        else:
            estimate = np.zeros((self.class_count, *values.shape[1:]), np.float32)
        return estimate if self.whitening is None else np.concatenate([estimate, project(values, self.whitening)])

    def _spatial(self, reduced: np.ndarray) -> np.ndarray:
        total, projected = reduced[: self.class_count], reduced[self.class_count :]
        for view, predictor in self.predictors.items():
            if view != "spectra" and self.whitening is not None:
                total = total + predict_image(predictor, view_of(projected, self.whitening, view))
        return total / np.float32(len(self.predictors))
