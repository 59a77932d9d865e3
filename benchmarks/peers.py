"""What the package is timed against. Each peer gets the same parameters and all the cores."""

import os
import subprocess
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import rasterio
from rasterio.features import rasterize
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import StandardScaler
from sklearn.svm import NuSVC

CORES = os.cpu_count() or 1
PLAIN_ITERATIONS = 50  # a user has no exact answer to stop on; this many leave an error of about 0.01


def on_all_cores(function: Callable[[Any], Any], items: Any) -> list[Any]:
    with ThreadPoolExecutor(CORES) as pool:
        return list(pool.map(function, items))


def predict_on_all_cores(estimator: Any, pixels: np.ndarray) -> np.ndarray:
    return np.concatenate(on_all_cores(estimator.predict_proba, np.array_split(pixels, 4 * CORES)))


def plain_admm(v: np.ndarray, pinned: np.ndarray, beta1: float, beta2: float, mu: float = 5) -> Iterator[np.ndarray]:
    """The iterates of the paper's Algorithm 1, in NumPy float64 with real FFTs."""
    v = v.astype(float)
    height, width = v.shape
    laplacian = 4 * (np.sin(np.pi * np.fft.fftfreq(height))[:, None] ** 2 + np.sin(np.pi * np.fft.rfftfreq(width)) ** 2)
    denominator = 1 + mu + (beta2 + mu) * laplacian
    sx, sy, lx, ly, lw = np.zeros((5, height, width))
    w = v.copy()
    while True:
        gx, gy = sx + lx, sy + ly
        right_side = v + mu * (np.roll(gx, 1, 1) - gx + np.roll(gy, 1, 0) - gy + w + lw)
        u = np.fft.irfft2(np.fft.rfft2(right_side) / denominator, v.shape)
        rx, ry = np.roll(u, -1, 1) - u - lx, np.roll(u, -1, 0) - u - ly
        sx, sy = (np.sign(r) * np.maximum(np.abs(r) - beta1 / mu, 0) for r in (rx, ry))
        w = np.where(pinned, v, u - lw)
        lx, ly, lw = sx - rx, sy - ry, lw - u + w
        yield w


def plain_pipeline(image: Path, train: Path, output: Path, nu: float, gamma: float, beta1: float, beta2: float) -> None:
    with rasterio.open(image) as file:
        pixels, shape, crs, transform = file.read().reshape(file.count, -1).T, file.shape, file.crs, file.transform
    table = gpd.read_file(train)
    labels = rasterize(zip(table.geometry, table["class"], strict=True), shape, transform=transform, dtype="uint8")
    pinned = labels > 0
    scaled = StandardScaler().fit(pixels[pinned.ravel()]).transform(pixels)
    svm = NuSVC(nu=nu, gamma=gamma, probability=True).fit(scaled[pinned.ravel()], labels[pinned])
    maps = predict_on_all_cores(svm, scaled).T.reshape(-1, *shape)
    maps[:, pinned] = svm.classes_[:, None] == labels[pinned]
    smooth = on_all_cores(lambda v: next(islice(plain_admm(v, pinned, beta1, beta2), PLAIN_ITERATIONS - 1, None)), maps)
    profile = {"height": shape[0], "width": shape[1], "count": 1, "dtype": "uint8", "crs": crs, "transform": transform}
    with rasterio.open(output, "w", driver="COG", **profile) as file:
        file.write(svm.classes_[np.argmax(smooth, axis=0)], 1)


def grid_search(spectra: np.ndarray, classes: np.ndarray, pixels: np.ndarray, grid: dict[str, list[float]]) -> None:
    scaler = StandardScaler().fit(spectra)
    search = GridSearchCV(NuSVC(), grid, cv=5, n_jobs=CORES, refit=False).fit(scaler.transform(spectra), classes)
    svm = NuSVC(probability=True, **search.best_params_).fit(scaler.transform(spectra), classes)
    predict_on_all_cores(svm, scaler.transform(pixels))


def orfeo_toolbox(image: Path, train: Path, output: Path, spectra: np.ndarray, nu: float, gamma: float) -> None:
    """Train, classify by vote, and regularise by majority. It is handed the band statistics, and writes no COG."""
    statistics, model, votes = (output.with_name(name) for name in ("statistics.xml", "otb.model", "votes.tif"))
    listed = {"mean": spectra.mean(axis=0), "stddev": spectra.std(axis=0)}
    vectors = {name: "".join(f'<StatisticVector value="{value}"/>' for value in listed[name]) for name in listed}
    body = "".join(f'<Statistic name="{name}">{text}</Statistic>' for name, text in vectors.items())
    statistics.write_text(f'<?xml version="1.0"?><FeatureStatistics>{body}</FeatureStatistics>')
    training = "-sample.vfn class -sample.vtr 0 -sample.bm 0 -sample.mt -1 -classifier libsvm -classifier.libsvm.k rbf"
    training += f" -classifier.libsvm.m nusvc -classifier.libsvm.nu {nu} -classifier.libsvm.gamma {gamma}"
    steps = (
        [
            "TrainImagesClassifier",
            "-io.il",
            image,
            "-io.vd",
            train,
            "-io.imstat",
            statistics,
            "-io.out",
            model,
            *training.split(),
        ],
        [
            "ImageClassifier",
            "-in",
            image,
            "-imstat",
            statistics,
            "-model",
            model,
            "-out",
            votes,
            "uint8",
            "-ram",
            "2048",
        ],
        ["ClassificationMapRegularization", "-io.in", votes, "-io.out", output, "uint8", "-ip.radius", "2"],
    )
    for name, *arguments in steps:
        subprocess.run([f"otbcli_{name}", *map(str, arguments)], check=True, capture_output=True)
