"""Draws the figures of validation.md and the gallery from catalogs of their studies.

python docs/make_figures.py CATALOG [FIGURE ...]

A figure whose runs the catalog lacks is left as it is.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

from gallery_figures import GALLERY
from PIL import Image

import tgpe

FOLDER = Path(__file__).with_name("figures")
_SCAN = "study=temperature-scans hold="
_DENSITY = {
    **{"quantity": "density", "critical_temperature": "binder", "alpha": -0.0151},
    **{"corrections": 0, "background": "linear", "equal_backgrounds": True},
}
# A palette would give their colours steps.
_SMOOTH = (
    "stirring",
    "vortex-shedding",
    "box-trap",
    "harmonic-trap",
    "time-of-flight",
    "pinned-vortex",
)
# The model, the terms and the options.
FITS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "escape-rates": ("arrhenius", "study=escape-times,escape-rates", {}),
    "amplitude-ratio": ("specific-heat", "study=amplitude-ratio resolution=64", _DENSITY),
    "scan-density": ("low-temperature", f"{_SCAN}density", {}),
    "scan-pressure": ("low-temperature", f"{_SCAN}pressure", {}),
    "scan-chemical-potential": ("low-temperature", f"{_SCAN}chemical_potential", {}),
    "critical-point": ("critical-point", "study=critical-point", {}),
    "bkt": ("bkt", "study=bkt", {}),
    "phase-slips": ("arrhenius", "study=phase-slips", {}),
    "counterflow-momentum": ("normal-density", "study=counterflow-momentum", {}),
    "normal-density": ("normal-density", "study=normal-density", {}),
    "kelvin": ("kelvin", "study=ring-radii", {}),
    "kelvin-spectrum": ("kelvin-spectrum", "study=ring-kelvin-waves", {}),
    "mutual-friction": ("mutual-friction", "study=lattice-friction,ring-counterflow", {}),
}
# Figures of the report, one below the other, each with the studies that it may show.
_TAYLOR_GREEN = ",".join(f"taylor-green-{size}" for size in (64, 128, 256, 512))
STACKS = {
    "histograms": {"fig-1": "table-1-sgle,table-1-tgpe", "fig-8bc": "momentum-histograms"},
    "low-modes": {"low-modes": "specific-heat-double,specific-heat-single"},
    "tracked-ring": {"fig-12": "ring-kelvin-waves", "fig-11c": "ring-counterflow"},
    "nucleation": dict.fromkeys(["fig-9b", "fig-9a", "fig-9c"], "nucleation"),
    "taylor-green": dict.fromkeys(["fig-3", "fig-4"], _TAYLOR_GREEN),
    "taylor-green-spectra": {"fig-5": _TAYLOR_GREEN},
    "self-truncation": {
        "fig-6": "self-truncation-taylor-green",
        "fig-7": "self-truncation-sgle,self-truncation-taylor-green",
    },
}


def parts_of(name: str, catalog: tgpe.Catalog) -> list[Any]:
    if name in GALLERY:
        return [GALLERY[name](catalog)]
    if name in STACKS:
        return [tgpe.figure(part, catalog.search(study=x)) for part, x in STACKS[name].items()]
    model, terms, options = FITS[name]
    fit = tgpe.fit(model, catalog.search(*terms.split()), **options)
    print(f"\n--- {name}\n{fit}")
    return [fit]


def write(parts: list[Any], target: Path) -> None:
    """Smaller than for print, and with a palette, to keep the repository light."""
    images = []
    with tempfile.TemporaryDirectory() as scratch:
        for part in parts:
            part.save_plot(path := Path(scratch, "part.png"))
            with Image.open(path) as image:
                scale = 130 / image.info["dpi"][0]
                size = round(scale * image.width), round(scale * image.height)
                images.append(image.convert("RGB").resize(size, Image.Resampling.LANCZOS))
    width, top = max(image.width for image in images), 0
    sheet = Image.new("RGB", (width, sum(image.height for image in images)), "white")
    for image in images:
        sheet.paste(image, ((width - image.width) // 2, top))
        top += image.height
    if target.stem not in _SMOOTH:
        sheet = sheet.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    sheet.save(target, optimize=True)


def main(location: str, *names: str, folder: Path = FOLDER) -> None:
    catalog, known = tgpe.open_catalog(location), [*FITS, *STACKS, *GALLERY]
    if not {*names} <= {*known}:
        sys.exit(f"The figures are {', '.join(known)}.")
    for name in names or known:
        try:
            write(parts_of(name, catalog), folder / f"{name}.png")
        except (tgpe.FitError, tgpe.CatalogError) as lack:
            print(f"Skipped {name}: {lack}", file=sys.stderr)
        else:
            print(f"Wrote {name}.png", file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:] or sys.exit(__doc__))
