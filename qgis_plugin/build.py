"""Writes the plugin's zip, with the package's source inside it: python qgis_plugin/build.py FOLDER"""

import configparser
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NAME = "hsi_xr_qgis"
_SUFFIXES = (".py", ".html", ".txt", ".typed")


def build(folder: Path) -> Path:
    plugin = ROOT / "qgis_plugin" / NAME
    metadata = configparser.ConfigParser()
    metadata.read(plugin / "metadata.txt")
    members = {f"source/{name}": ROOT / name for name in ("pyproject.toml", "README.md", "LICENSE")}
    members["LICENSE"] = ROOT / "LICENSE"
    for prefix, top in (("", plugin), ("source/hsi_xr/", ROOT / "hsi_xr")):
        files = (path for path in top.rglob("*") if path.suffix in _SUFFIXES)
        members |= {prefix + path.relative_to(top).as_posix(): path for path in files}
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"{NAME}-{metadata['general']['version']}.zip"
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, path in sorted(members.items()):
            archive.write(path, f"{NAME}/{name}")
    return target


if __name__ == "__main__":
    print(build(Path(sys.argv[1] if len(sys.argv) > 1 else "dist")))
