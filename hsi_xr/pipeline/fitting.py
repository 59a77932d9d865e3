"""Fitting a model: the training set, one classifier a view, then the choice of views and betas."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hsi_xr import progress
from hsi_xr.grid import pad_window
from hsi_xr.notes import Notes
from hsi_xr.pipeline.labels.pixels import LabelledPixels
from hsi_xr.pipeline.memory import PROGRAM_BYTES, require_memory
from hsi_xr.pipeline.model import Model
from hsi_xr.pipeline.neighbourhoods import Neighbourhood, choose_neighbourhoods
from hsi_xr.pipeline.options import SpatialOptions, SpectralOptions
from hsi_xr.pipeline.scene import Scene
from hsi_xr.pipeline.stage_one import StageOne, compute_views
from hsi_xr.pipeline.training_set import TrainingSet, build_training_set, values_at
from hsi_xr.pipeline.tuning import Choice, blends_to_try, choose, choose_blind
from hsi_xr.pipeline.validation import Validation
from hsi_xr.spectral.estimators import train_estimator
from hsi_xr.spectral.features import Moments, Whitening, halo
from hsi_xr.spectral.training import Samples, Trained, standardisation, train_svm

_EXTRA_SHARE = 0.25  # of the other features' variance, when extra layers are given more than their natural weight
_CAVEAT = "Optimistic: the same held-out pixels chose the parameters. Use assess on independent data."


def fit_model(
    scene: Scene, pixels: LabelledPixels, spectral: SpectralOptions, spatial: SpatialOptions, notes: Notes
) -> tuple[Model, LabelledPixels]:
    """The model, and the training pixels that remain usable."""
    size = min(len(pixels), spectral.max_training_pixels)
    if spectral.classifier is None:
        require_memory(PROGRAM_BYTES + 12 * size**2, f"Training on {size:,} pixels", "Lower max_training_pixels=.")
    progress.report(progress.FITTING, 0)
    training = build_training_set(scene, pixels, spectral, notes)
    neighbourhoods = choose_neighbourhoods(training, spectral.seed)
    views = spectral.views
    whitening = None if views == ("spectra",) else _fit_whitening(scene, training, neighbourhoods)
    trained = {}
    for done, (view, features) in enumerate(zip(views, _sample_views(scene, training, whitening, views), strict=True)):
        progress.report(progress.FITTING, (done + 1) / (len(views) + 1))
        trained[view] = _train(features, training, len(scene.extra_names), spectral)
    progress.report(progress.FITTING, 1)

    choice = _tune(scene, training, neighbourhoods, whitening, trained, spectral, spatial, notes)
    stage_one = StageOne(
        {view: trained[view].final for view in choice.views},
        None if choice.views == ("spectra",) else whitening,
        len(training.pixels.legend),
    )
    searches = [{"features": view, **row} for view in views for row in trained[view].search]
    record = {
        "seed": spectral.seed,
        "column": pixels.column,
        "classifier": "nu-SVC" if spectral.classifier is None else type(spectral.classifier).__name__,
        "training_pixels": training.pixels.counts().tolist(),
        "notes": list(notes),
        "validation": {**choice.record, "svm_candidates": searches, "caveat": _CAVEAT},
    }
    classes = training.pixels.classes[training.sample]
    means = np.array([training.spectra[classes == k].mean(axis=0) for k in range(stage_one.class_count)])
    smoothing = replace(spatial, beta1=choice.beta1, beta2=choice.beta2)
    spread = standardisation(training.spectra)[1]
    model = Model(
        stage_one, smoothing, training.pixels.legend, training.bands, scene.extra_names, means, spread, record
    )
    return model, training.pixels


def _fit_whitening(scene: Scene, training: TrainingSet, neighbourhoods: Sequence[Neighbourhood]) -> Whitening:
    windows = [each.window for each in neighbourhoods]
    for row, column in zip(*np.divmod(training.pixels.index[training.sample[:8]], scene.shape[1]), strict=True):
        if not neighbourhoods:
            windows.append(pad_window((slice(row, row + 1), slice(column, column + 1)), 32, scene.shape)[0])
    kept = training.bands.kept
    return Whitening.fit(scene.map_windows(lambda values, _: Moments.of(values[: len(kept)]), windows, kept))


def _sample_views(
    scene: Scene, training: TrainingSet, whitening: Whitening | None, views: Sequence[str]
) -> list[np.ndarray]:
    if whitening is None:
        return [training.spectra]
    others = [view for view in views if view != "spectra"]
    index = training.pixels.index[training.sample]
    stacked = values_at(
        scene,
        index,
        lambda values: np.concatenate(compute_views(values, whitening, others)),
        halo(others),
        training.bands.kept,
    )
    return [training.spectra] * ("spectra" in views) + np.split(stacked, len(others), axis=1)


def _train(features: np.ndarray, training: TrainingSet, extras: int, options: SpectralOptions) -> Trained:
    sample = training.sample
    samples = Samples(features, training.pixels.classes[sample], training.folds[sample], training.weights(sample))
    if options.classifier is not None:
        return train_estimator(options.classifier, samples, options.seed)
    train = partial(train_svm, samples, options.nu, options.gamma)
    others = features.shape[1] - extras
    if extras == 0 or _EXTRA_SHARE * others <= extras:
        return train()
    # One height layer is lost among two hundred bands unless it is given more weight.
    emphasis = np.repeat([1, np.sqrt(_EXTRA_SHARE * others / extras)], [others, extras])
    return min(train(), train(emphasis), key=lambda trained: trained.loss)


def _tune(
    scene: Scene,
    training: TrainingSet,
    neighbourhoods: Sequence[Neighbourhood],
    whitening: Whitening | None,
    trained: dict[str, Trained],
    spectral: SpectralOptions,
    spatial: SpatialOptions,
    notes: Notes,
) -> Choice:
    views = spectral.views
    blends = blends_to_try() if spectral.features == "auto" else [views]
    if len(blends) == 1 and spatial.beta1 is not None and spatial.beta2 is not None:
        return Choice(views, spatial.beta1, spatial.beta2, {})
    if neighbourhoods:
        progress.report(progress.VALIDATING, 0)
        padded = [pad_window(each.window, halo(views), scene.shape) for each in neighbourhoods]

        def features(values: np.ndarray, number: int) -> dict[str, Any]:
            cores = (view[(slice(None), *padded[number][1])] for view in compute_views(values, whitening, views))
            return dict(zip(views, map(np.ascontiguousarray, cores), strict=True))

        read = scene.map_windows(features, [outer for outer, _ in padded], training.bands.kept)
        validation = Validation(training, neighbourhoods, read, trained)
        if len(validation.truth):
            choice = choose(validation, blends, spatial.beta1, spatial.beta2)
            progress.report(progress.VALIDATING, 1)
            return choice
    choice = choose_blind(blends, spatial.beta1, spatial.beta2)
    notes.warn(f"No training pixel can be held out, so beta1={choice.beta1:g} and beta2={choice.beta2:g} are untested.")
    return choice
