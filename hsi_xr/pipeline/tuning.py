"""Choosing the views and the betas from held-out polygons."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsi_xr import progress
from hsi_xr.pipeline.validation import Validation

# From no smoothing to the strongest.
BETAS = ((0, 0), (0.02, 0.1), (0.05, 0.3), (0.1, 1), (0.2, 2), (0.2, 4), (0.3, 8), (0.4, 16))


@dataclass(frozen=True)
class Choice:
    views: tuple[str, ...]
    beta1: float
    beta2: float
    record: dict[str, Any]


def choose(
    validation: Validation, blends: Sequence[tuple[str, ...]], beta1: float | None, beta2: float | None
) -> Choice:
    betas = list(dict.fromkeys((b1 if beta1 is None else beta1, b2 if beta2 is None else beta2) for b1, b2 in BETAS))
    rows = []
    for done, views in enumerate(blends):
        progress.report(progress.VALIDATING, (done + 1) / (len(blends) + 1))
        for pair, shares in zip(betas, validation.held_out_shares(views, betas), strict=True):
            right = shares.argmax(axis=0) == validation.truth
            rows.append(
                {
                    "features": "+".join(views),
                    "beta1": float(pair[0]),
                    "beta2": float(pair[1]),
                    "score": float(np.average(right, weights=validation.weights)),
                    "accuracy": float(right.mean()),
                }
            )
    best = max(rows, key=lambda row: row["score"])
    record = {
        "accuracy": best["accuracy"],
        "pixels": len(validation.truth),
        "candidates": rows,
        "measured_after": "both stages",
        "confusion": [],
    }
    return Choice(tuple(best["features"].split("+")), best["beta1"], best["beta2"], record)


def blends_to_try() -> list[tuple[str, ...]]:
    return [("spectra",), ("spectra", "components", "light", "strong")]


def choose_blind(blends: Sequence[tuple[str, ...]], beta1: float | None, beta2: float | None) -> Choice:
    """Light smoothing, for training data of which nothing can be held out."""
    return Choice(blends[0], 0.1 if beta1 is None else beta1, 1.0 if beta2 is None else beta2, {})
