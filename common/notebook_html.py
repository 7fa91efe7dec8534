"""The HTML that objects show in a notebook. All that they are given stays text."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any


def paragraph(text: str) -> str:
    return f"<p>{_text(text)}</p>" if text else ""


def preformatted(text: str) -> str:
    return f"<pre>{escape(text)}</pre>" if text else ""


def table(rows: Sequence[Mapping[str, Any]]) -> str:
    if not rows:
        return ""
    names = list(dict.fromkeys(name for row in rows for name in row))
    head = "".join(f"<th>{_text(name)}</th>" for name in names)
    lines = ("".join(f"<td>{_text(row.get(name))}</td>" for name in names) for row in rows)
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def folded(title: str, html: str) -> str:
    return f"<details><summary>{_text(title)}</summary>{html}</details>" if html else ""


def picture(png: bytes, width: int) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<img src="{source}" width="{width}" style="max-width: 100%" alt="The figure">'


def _text(value: Any) -> str:
    """Jupyter would take what stands between two $ in one element for a formula."""
    text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return escape(text).replace("$", "<span>$</span>")
