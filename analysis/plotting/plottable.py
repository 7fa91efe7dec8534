"""What fits and figures can do with their panels."""

import os
from typing import Any

from tgpe.analysis.plotting.panels import Panel
from tgpe.common import notebook_html


class Plottable:
    """The drawing libraries are imported on first use, as they take seconds."""

    panels: list[Panel]  # not public

    def plot(self) -> Any:
        """The figure, as a HoloViews object for a notebook."""
        from tgpe.analysis.plotting.screen import layout

        return layout(self.panels)

    def save_plot(self, path: str | os.PathLike[str]) -> None:
        """Write the figure as .png, .pdf, .svg or .html."""
        from tgpe.analysis.plotting.files import save_figure

        save_figure(self.panels, path)

    def picture_html(self) -> str:
        """Not public. A still picture, which also shows where a notebook is only read."""
        if not (panels := self.panels):
            return ""
        from tgpe.analysis.plotting.printed import pictures

        return notebook_html.picture(pictures(panels, "png")[0], min(1000, 430 * len(panels)))
