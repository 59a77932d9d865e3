"""Enum values by their present names, with the scoped names of QGIS 3.22 to fall back on."""

from functools import reduce
from typing import Any

import qgis.core


def _either(present: str, older: str) -> Any:
    try:
        return reduce(getattr, present.split("."), qgis.core)
    except AttributeError:
        return reduce(getattr, older.split("."), qgis.core)


ADVANCED = _either("Qgis.ProcessingParameterFlag.Advanced", "QgsProcessingParameterDefinition.Flag.FlagAdvanced")
DOUBLE = _either("Qgis.ProcessingNumberParameterType.Double", "QgsProcessingParameterNumber.Type.Double")
INTEGER = _either("Qgis.ProcessingNumberParameterType.Integer", "QgsProcessingParameterNumber.Type.Integer")
ANY_GEOMETRY = _either("Qgis.ProcessingSourceType.VectorAnyGeometry", "QgsProcessing.SourceType.TypeVectorAnyGeometry")
POLYGON = _either("Qgis.ProcessingSourceType.VectorPolygon", "QgsProcessing.SourceType.TypeVectorPolygon")
RASTER = _either("Qgis.ProcessingSourceType.Raster", "QgsProcessing.SourceType.TypeRaster")
UNKNOWN_GEOMETRY = _either("Qgis.WkbType.Unknown", "QgsWkbTypes.Type.Unknown")
KEEP_INVALID_GEOMETRIES = _either(
    "Qgis.ProcessingFeatureSourceFlag.SkipGeometryValidityChecks",
    "QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks",
)
