"""The HTML that the report and the dashboard share. Templates escape all that they are given."""

import re
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup, escape

from tgpe.analysis.plotting.labels import value_text
from tgpe.analysis.plotting.style import set_scripts

STYLE = resources.files(__name__).joinpath("style.css").read_text(encoding="utf-8")


def _scripts(text: str) -> Markup:
    """A label, with its subscripts and superscripts set."""

    def script(mark: str, text: str) -> str:
        return f"<sup>{text}</sup>" if mark == "^" else f"<sub>{text}</sub>"

    return Markup(set_scripts(str(escape(text)), script))


def _prose(text: str) -> Markup:
    """Our own sentences, with their `code` set too. What they quote of a user's stays as it is."""
    setters = _scripts, Markup("<code>{}</code>").format, escape
    parts = re.split(r"`([^`]*)`|((?<!\w)'[^']*')", text)
    return Markup("").join(setters[place % 3](part) for place, part in enumerate(parts) if part)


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
    "scripts": _scripts,
}


def page(name: str, **values: Any) -> str:
    return _TEMPLATES.get_template(name).render(style=Markup(STYLE), **values)
