"""From an image file and training polygons to a COG, a saved model and a report.

hsi-xr demo -o output                        # writes scene.tif, training.gpkg and reference.gpkg
python examples/files_to_report.py output
"""

import sys
from pathlib import Path

import geopandas as gpd

import hsi_xr

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
cube = hsi_xr.open_cube(folder / "scene.tif")  # lazy: nothing is read yet
train = gpd.read_file(folder / "training.gpkg")
reference = gpd.read_file(folder / "reference.gpkg")

# Every parameter is chosen from the training polygons. The edges of the water-vapour windows are left out.
model = cube.hsi.fit(train, column="crop", features="auto", exclude=[(1340, 1450), (1790, 1960)])
model.save(folder / "crops.hsimodel")
print(model)

# A lazy result is computed afresh for each use. This scene is small, so compute it once.
result = cube.hsi.predict(hsi_xr.load_model(folder / "crops.hsimodel"), train=train).compute()
result.hsi.to_cog(folder / "example_map.tif", confidence=folder / "example_confidence.tif")
result.hsi.report(folder / "example_report.html", reference=reference)
print(result.hsi.assess(reference))
print(result.hsi.areas())
