from .. import parameters as p
from .base import CommandAlgorithm


class Smooth(CommandAlgorithm):
    identifier, title, command = "smooth", "Smooth a probability raster", "smooth"
    help_text = (
        "Makes a clean class map from any tool's probabilities, one band for each class. Bands are classes 1, 2, ... "
        "and keep their names. Percentages and 0-255 are rescaled.\n"
        "The default betas suit fields. Where objects are a few pixels wide, try 0.02 and 0.1."
    )
    inputs = (p.raster("Probabilities"), *p.betas(0.2, 4), *p.PINS, *p.SOLVING, *p.MAPS)
