"""The command line's arguments. One that is not given is absent, so the defaults live in the library alone."""

import argparse
from collections.abc import Callable
from typing import Any

from hsi_xr import __version__

Parser = argparse.ArgumentParser


def _color(text: str) -> tuple[str, str]:
    name, _, color = text.rpartition("=")
    return name, color


def _count(text: str) -> int | dict[str, int]:
    try:
        pairs = (item.rpartition("=") for item in text.split(","))
        return {name: int(number) for name, _, number in pairs} if "=" in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 10 or water=10,forest=50") from None


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _images(parser: Parser, extra: bool = True) -> None:
    parser.add_argument(
        "images", nargs="+", metavar="IMAGE", help="the image, or several files whose bands are stacked"
    )
    add = parser.add_argument_group("image").add_argument
    add("--variable", metavar="NAME", help="the array of a netCDF, Zarr or .mat file")
    add("--mask", metavar="FILE", help="classify only inside these polygons, or where this raster is not 0")
    add("--invert-mask", action="store_true", help="classify outside the mask instead, as for clouds")
    if extra:
        add("--extra", action="append", metavar="FILE", help="another layer, such as heights; may be repeated")


def _labels(add: Callable[..., Any]) -> None:
    add("--column", metavar="NAME", help="the field with the classes")
    add("--layer", metavar="NAME", help="the layer of a vector file, or the array of a .mat or .npz file")
    add("--coverage", type=float, metavar="SHARE", help="keep only pixels that one class covers by at least this share")


def _training(parser: Parser, required: bool, purpose: str = "polygons, points, a CSV table or a label raster") -> None:
    add = parser.add_argument_group("training data").add_argument
    add("--train", metavar="FILE", required=required, help=purpose)
    _labels(add)
    add("--train-crs", metavar="CRS", help="the training data's CRS, such as EPSG:32633")


def _selection(parser: Parser, sampled: bool = True) -> None:
    add = parser.add_argument_group("bands and limits").add_argument
    add("--exclude", metavar="BANDS", help="bands to drop, by number or wavelength: 1-3,1340-1450nm")
    add("--max-classes", type=int, metavar="N", help="more classes than this are an error (100)")
    if sampled:
        add("--max-training-pixels", type=int, metavar="N", help="Stage 1 trains on a sample of this many (6000)")
    add("--seed", type=int, metavar="N", help="of the folds and samples (0)")


def _stage_one(parser: Parser) -> None:
    _selection(parser)
    add = parser.add_argument_group("Stage 1 (chosen from the training data unless given)").add_argument
    add("--nu", type=float, help="in (0, 1]; larger tolerates more mislabelled pixels")
    add("--gamma", type=float, help="of the RBF kernel, on standardised bands")
    add("--sigma", type=float, help="the same setting: gamma = 1 / (2 sigma^2)")
    add("--features", metavar="VIEWS", help="spectra (default), linear, components, light, strong, a list, or auto")
    add("--edge-aware", action=argparse.BooleanOptionalAction, help="smooth less across the image's edges (with auto)")
    add("--color", dest="colors", action="append", type=_color, metavar="CLASS=#RRGGBB", help="may be repeated")


def _stage_two(parser: Parser, required: bool = False) -> None:
    add = parser.add_argument_group("Stage 2").add_argument
    add("--beta1", type=float, required=required, help="flattens regions and keeps their edges")
    add("--beta2", type=float, required=required, help="blurs; 0 for both betas gives Stage 1's map")
    add("--boundary", choices=("periodic", "free"), help="free stops opposite edges from touching")
    add("--solver", choices=("admm", "primal-dual"), help="both reach the same minimiser")
    add("--tolerance", type=float, help="distance from the exact minimiser (0.01)")
    add("--max-iterations", type=int, metavar="N", help="give up with a warning after this many (5000)")
    add("--tile", type=int, metavar="PIXELS", help="work on overlapping tiles of this side")
    add("--memory-limit", metavar="SIZE", help="use tiles if the full grid needs more than this, such as 4GiB")
    add("--scheduler", metavar="ADDRESS", help="run on this dask.distributed scheduler")


def _maps(parser: Parser) -> None:
    add = parser.add_argument_group("outputs").add_argument
    add("-o", "--output", metavar="MAP.tif", required=True, help="the class map, a Cloud-Optimized GeoTIFF")
    add("--probability", metavar="FILE.tif", help="also write each class's probability")
    add("--confidence", metavar="FILE.tif", help="also write the best probability less the second")
    add("--report", metavar="FILE.html", help="also write a self-contained report")
    add("--reference", metavar="FILE", help="assess the map on this independent data")


def _reference(add: Callable[..., Any]) -> None:
    add("--reference", metavar="FILE", required=True, help="polygons, points, a CSV table or a label raster")
    _labels(add)
    add("--reference-crs", metavar="CRS", help="the reference data's CRS")


def _comparison(parser: Parser) -> None:
    _reference(parser.add_argument_group("reference data").add_argument)
    add = parser.add_argument_group("draws").add_argument
    add(
        "--methods",
        type=_names,
        metavar="NAMES",
        help="of svm,svm-ck,epf,sc-mk,mfasr (all); the two-stage ones always run",
    )
    add("--count", type=_count, metavar="N", help="training pixels of each class: 10, or water=10,forest=50")
    add("--percent", type=float, help="training pixels as a percentage of each class (10)")
    add("--blocks", type=int, metavar="PIXELS", help="draw whole squares of this side")
    add("--buffer", type=float, metavar="PIXELS", help="test only further than this from any training pixel (0)")
    add("--draws", type=int, metavar="N", help="how many (10)")
    add = parser.add_argument_group("outputs").add_argument
    add("--csv", metavar="FILE.csv", help="write the means and standard deviations")
    add("--markdown", metavar="FILE.md", help="write the table as Markdown")
    add("--latex", metavar="FILE.tex", help="write the table as LaTeX")
    add("--heatmaps", metavar="FILE.png", help="draw how often each pixel was wrong; also .pdf or .svg")


def build_parser() -> Parser:
    parser = Parser(prog="hsi-xr", description="Turn a hyperspectral image and training data into a class map.")
    parser.add_argument("--version", action="version", version=f"hsi-xr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> Parser:
        added = commands.add_parser(
            name, help=summary, description=summary, argument_default=argparse.SUPPRESS, allow_abbrev=False
        )
        added.add_argument("--json", action="store_true", help="print progress and messages as lines of JSON")
        return added

    classify = command("classify", "Fit both stages and write the map.")
    _images(classify)
    _training(classify, required=True)
    _maps(classify)
    classify.add_argument("--save-model", metavar="FILE", help="also save the model")
    _stage_one(classify)
    _stage_two(classify)

    fit = command("fit", "Fit a model and save it.")
    _images(fit)
    _training(fit, required=True)
    fit.add_argument("-o", "--output", metavar="FILE.hsimodel", required=True, help="the model")
    _stage_one(fit)
    _stage_two(fit)

    predict = command("predict", "Map an image with a saved model.")
    _images(predict)
    predict.add_argument("--model", metavar="FILE.hsimodel", required=True, help="from fit or --save-model")
    _training(predict, required=False, purpose="pixels to pin")
    _maps(predict)
    _stage_two(predict)

    smooth = command("smooth", "Run Stage 2 on class probabilities from any classifier.")
    smooth.add_argument("images", nargs="+", metavar="PROBABILITIES", help="a raster with a band for each class")
    smooth.add_argument("--variable", metavar="NAME", help="the array of a netCDF, Zarr or .mat file")
    _training(smooth, required=False, purpose="pixels to pin")
    _maps(smooth)
    _stage_two(smooth, required=True)

    assess = command("assess", "Measure a map's accuracy and its classes' areas.")
    add = assess.add_argument
    add("map", metavar="MAP", help="a class map")
    _reference(add)
    add("--train", metavar="FILE", help="the map's training data, whose pixels are left out")
    add("--train-column", metavar="NAME", help="its field with the classes")
    add("--stratified", action="store_true", help="the reference is a random sample in each mapped class: adjust areas")
    add("--csv", metavar="FILE.csv", help="write the figures for each class")
    add("--report", metavar="FILE.html", help="write a self-contained report")

    compare = command("compare", "Compare methods on repeated draws from reference data.")
    _images(compare, extra=False)
    _comparison(compare)
    _selection(compare, sampled=False)

    info = command("info", "Show what would be used, without classifying.")
    _images(info)
    _training(info, required=False)
    _selection(info)

    demo = command("demo", "Classify the Indian Pines scene (needs the [demo] extra).")
    demo.add_argument("-o", "--output", metavar="FOLDER", default="output", help="where to write (output)")
    return parser
