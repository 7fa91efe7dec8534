"""What the screen and print share: colours, labels, and which points can be drawn."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.plotting.panels import GREY, Image, Layer, Panel

# Okabe and Ito's palette, then five of Tol's: colour-blind readers can tell them apart.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#332288", "#999933", "#882255", "#44AA99", "#AA4499"),
)
NO_VALUE = "#9aa3ab"  # the colour of an image where it has none
LINE_WIDTHS = {"line": 1.5, "dashes": 1.3, "thin": 0.7}

# A mark with braces, or one letter's script of one letter, as in dk_c: `escape_time` is left alone.
_SCRIPT = re.compile(
    r"([_^])\{([\w−+./ ]+)\}"
    r"|(?<=[^\W\d_])(?:(?<![A-Za-z_]{2})|(?<=\bd\w))([_^])([^\W_])(?!\w)"
)
_RAISED = dict(zip("0123456789−+.ci", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺·ᶜⁱ", strict=True))
# Small capitals stand in for the subscripts that Unicode lacks.
_LOWERED = dict(zip("0123456789aehiklmnpstxczBL", "₀₁₂₃₄₅₆₇₈₉ₐₑₕᵢₖₗₘₙₚₛₜₓᴄᴢʙʟ", strict=True))


def colour_of(layer: Layer) -> str:
    return "#888888" if layer.colour == GREY else COLOURS[layer.colour % len(COLOURS)]


def colour_map(image: Image) -> str:
    return "twilight" if image.is_phase else "RdBu_r" if image.is_signed else "viridis"


def set_scripts(label: str, script: Callable[[str, str], str]) -> str:
    """`script` gets the mark, _ or ^, and the text to lower or raise."""
    return _SCRIPT.sub(lambda found: script(found[1] or found[3], found[2] or found[4]), label)


def as_unicode(label: str) -> str:
    """With the subscripts and superscripts that Unicode has. Others stand on the line."""

    def script(mark: str, text: str) -> str:
        letters = _RAISED if mark == "^" else _LOWERED
        if {*text} <= {*letters}:
            return "".join(map(letters.__getitem__, text))
        return f"^{text}" if mark == "^" else text if len(text) == 1 else f"({text})"

    # Bokeh would hand text between $$ to MathJax.
    return set_scripts(label, script).replace("$$", "$\u200b$")


def as_mathtext(label: str) -> str:
    def script(mark: str, text: str) -> str:
        text = text.replace("_", r"\_")
        return rf"${mark}\mathregular{{{text}}}$"

    printable = "".join(char if char.isprintable() else " " for char in label)
    plain = printable.replace("\\", "∖").replace("$", r"\$")
    return set_scripts(plain, script).replace("$$", "")


def drawable(layer: Layer, panel: Panel) -> dict[str, NDArray]:
    """The columns x, y and perhaps low and high, with NaN for what the axes cannot show."""
    x, y = np.array(layer.x, float, ndmin=1), np.array(layer.y, float, ndmin=1)
    hidden = ~np.isfinite(x + y) | (panel.log_x & (x <= 0)) | (panel.log_y & (y <= 0))
    x[hidden] = y[hidden] = np.nan
    if layer.span is None:
        return {"x": x, "y": y}
    low, high = (np.broadcast_to(np.asarray(edge, float), y.shape) for edge in layer.span)
    if panel.log_y:
        low = np.where(low <= 0, y / 10, low)
    unknown = hidden | ~np.isfinite(low + high)
    low, high = (np.where(unknown, np.nan, edge) for edge in (low, high))
    return {"x": x, "y": y, "low": np.minimum(low, y), "high": np.maximum(high, y)}
