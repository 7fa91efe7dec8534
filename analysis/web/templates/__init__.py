"""The HTML that the report and the dashboard share. Templates escape all that they are given."""

from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup, escape

from tgpe.analysis.plotting.labels import value_text
from tgpe.analysis.plotting.style import set_scripts

STYLE = resources.files(__name__).joinpath("style.css").read_text(encoding="utf-8")


def _prose(text: str) -> Markup:
    """Our own sentences, with their `code` and their subscripts set."""

    def script(mark: str, text: str) -> str:
        return f"<sup>{text}</sup>" if mark == "^" else f"<sub>{text}</sub>"

    parts = str(escape(text)).split("`")
    return Markup("").join(
        Markup(f"<code>{part}</code>" if place % 2 else set_scripts(part, script))
        for place, part in enumerate(parts)
    )


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__name__, "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "cell": lambda value: "–" if value is None else value_text(value, 5),
    "count": "{:,}".format,
    "prose": _prose,
}


def page(name: str, **values: Any) -> str:
    return _TEMPLATES.get_template(name).render(style=Markup(STYLE), **values)


def part(name: str, *values: Any) -> str:
    """One macro of parts.html."""
    return str(getattr(_TEMPLATES.get_template("parts.html").module, name)(*values))
