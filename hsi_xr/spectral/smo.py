"""The nu-SVC dual for one pair of classes, by sequential minimal optimisation.

    minimise 1/2 sum_ij a_i a_j y_i y_j K_ij,   0 <= a_i <= 1,   the a_i of each class summing to nu m / 2

This is the paper's dual times m, with the working-set rule of Fan, Chen and Lin (2005). It is written here because a
search solves some ten thousand small problems, each with its own cap on nu, and can start each from the last.
"""

import numpy as np

from hsi_xr.compiled import kernel

_FEASIBLE_SHARE = 0.9  # at the very limit every point of the smaller class is bound, and the offset is undetermined
_SMALLEST_MARGIN = 1e-4  # below this, the float32 kernel's rounding would decide the boundary


@kernel
def solve_pair(
    gram: np.ndarray, first: np.ndarray, second: np.ndarray, nus: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Signed coefficients (nu, pixel) and intercepts for descending ``nus``, scaled to a margin of 1.

    ``first`` and ``second`` index ``gram``. The decision value is positive for ``first``.
    """
    members = np.concatenate((first, second))
    size, split = len(members), len(first)
    signed = np.empty((size, size), np.float32)
    for i in range(size):
        source = gram[members[i]]
        for j in range(size):
            signed[i, j] = source[members[j]] if (i < split) == (j < split) else -source[members[j]]

    most = _FEASIBLE_SHARE * min(split, size - split)
    coefficients = np.zeros((len(nus), size))
    intercepts = np.zeros(len(nus))
    alpha = np.zeros(size)
    gradient = np.zeros(size)
    previous = 0.0
    for k in range(len(nus)):
        mass = min(nus[k] * size / 2, most)
        if previous == 0:
            _fill(signed, split, mass, alpha, gradient)
        else:
            for i in range(size):
                alpha[i] *= mass / previous
                gradient[i] *= mass / previous
        margin, intercept = _descend(signed, split, alpha, gradient, tolerance, min(mass, 1.0))
        # Where classes overlap, too small a nu has no margin at all; the next useful one stands in for it.
        while margin < _SMALLEST_MARGIN * min(mass, 1.0) and mass < most:
            mass = min(max(2 * mass, 1.0), most)
            _fill(signed, split, mass, alpha, gradient)
            margin, intercept = _descend(signed, split, alpha, gradient, tolerance, min(mass, 1.0))
        previous = mass
        margin = max(margin, _SMALLEST_MARGIN * min(mass, 1.0))
        intercepts[k] = intercept / margin
        for i in range(size):
            coefficients[k, i] = (alpha[i] if i < split else -alpha[i]) / margin
    return coefficients, intercepts


@kernel
def _fill(signed: np.ndarray, split: int, mass: float, alpha: np.ndarray, gradient: np.ndarray) -> None:
    """A feasible start, with its gradient."""
    gradient[:] = 0
    for i in range(len(alpha)):
        alpha[i] = min(1.0, max(0.0, mass - (i if i < split else i - split)))
        if alpha[i] > 0:
            for j in range(len(alpha)):
                gradient[j] += alpha[i] * signed[i, j]


@kernel
def _extremes(alpha: np.ndarray, gradient: np.ndarray, start: int, stop: int) -> tuple[int, float, float]:
    """In one class: the pixel best raised, its gradient, and the largest gradient that can be lowered."""
    best, lowest, highest = start, np.inf, -np.inf
    for i in range(start, stop):
        if gradient[i] < lowest and alpha[i] < 1:
            best, lowest = i, gradient[i]
        if gradient[i] > highest and alpha[i] > 0:
            highest = gradient[i]
    return best, lowest, highest


@kernel
def _descend(
    signed: np.ndarray, split: int, alpha: np.ndarray, gradient: np.ndarray, tolerance: float, scale: float
) -> tuple[float, float]:
    """Optimise in place until the worst violation is ``tolerance`` of the margin. Returns margin and intercept."""
    size = len(alpha)
    margin = intercept = 0.0
    for _ in range(2000 + 100 * size):
        up_first, low_first, high_first = _extremes(alpha, gradient, 0, split)
        up_second, low_second, high_second = _extremes(alpha, gradient, split, size)
        margin = (low_first + high_first + low_second + high_second) / 4
        intercept = (low_second + high_second - low_first - high_first) / 4
        gap_first, gap_second = high_first - low_first, high_second - low_second
        if max(gap_first, gap_second) <= tolerance * max(margin, _SMALLEST_MARGIN * scale):
            break
        up, start, stop = (up_first, 0, split) if gap_first > gap_second else (up_second, split, size)
        raised = signed[up]
        down, best_gain, step = up, 0.0, 0.0
        for j in range(start, stop):
            slope = gradient[j] - gradient[up]
            curvature = max(2.0 * (raised[up] - raised[j]), 1e-12)  # the diagonal of the kernel is constant
            if slope * slope > best_gain * curvature and slope > 0 and alpha[j] > 0:
                down, step = j, slope / curvature
                best_gain = slope * step
        step = min(step, 1 - alpha[up], alpha[down])
        alpha[up] = 1.0 if step == 1 - alpha[up] else alpha[up] + step
        alpha[down] -= step
        lowered = signed[down]
        for j in range(size):
            gradient[j] += step * (raised[j] - lowered[j])
    return margin, intercept
