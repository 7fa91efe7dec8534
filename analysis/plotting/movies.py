"""A sequence of figures as a movie."""

import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.animation import FFMpegWriter, PillowWriter

from tgpe.analysis.plotting.panels import Panel
from tgpe.analysis.plotting.printed import draw_panel, laid_out, print_style
from tgpe.catalog.errors import CatalogError
from tgpe.common.files import output_file

_WIDTH = 1120  # in pixels


def save_movie(frames: Iterator[Sequence[Panel]], count: int, target: Path) -> None:
    """It takes ten seconds, as far as 2 to 25 frames a second allow."""
    rate, suffix = min(25, max(2, count // 10)), target.suffix.lower()
    if suffix == ".mp4" and not FFMpegWriter.isAvailable():
        raise CatalogError("An .mp4 needs the program ffmpeg. Install it, or write a .gif.")
    writer: Any = PillowWriter(rate) if suffix == ".gif" else FFMpegWriter(rate, "h264")
    with print_style(), output_file(target, CatalogError) as draft:
        figure = laid_out(panels := next(frames), lettered=False)
        width, places = figure.get_figwidth(), figure.axes[: len(panels)]
        figure.draw_without_rendering()
        figure.set_layout_engine("none")  # or the frames would jitter
        try:
            with writer.saving(figure, draft, _WIDTH / width / (1 if panels[1:] else 1.4)):
                while panels:
                    for axes, panel in zip(places, panels, strict=True):
                        legend = axes.get_legend()
                        axes.clear()
                        draw_panel(axes, panel, "", width / len(panels))
                        axes.legend_ = legend
                    writer.grab_frame()
                    panels = next(frames, ())
        except subprocess.CalledProcessError:
            raise CatalogError("ffmpeg could not write H.264. Write a .gif instead.") from None
