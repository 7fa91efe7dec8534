"""Settings as they are typed after `--set`."""

import contextlib
import tomllib
from collections.abc import Iterable
from typing import Any

from tgpe.common.user_text import as_key
from tgpe.common.wording import shortened

# 1e5 may be a name, or an id.
_TEXT_KEYS = ("name", "description", "initial_state", "potential_file", "formula")


def parse_settings(texts: Iterable[str], error: type[Exception]) -> dict[str, Any]:
    """From KEY=VALUE pairs. A value is TOML, or else plain text. Keys keep their capitals."""
    settings: dict[str, Any] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise error(f"--set {shortened(text)} must read KEY=VALUE, with no space around the =.")
        if as_key(name).startswith("parameters."):
            name = name.partition(".")[2]
        settings.pop(name, None)  # the last one wins, however each is spelt
        settings[name] = value
        if as_key(name) not in _TEXT_KEYS or value[0] in "\"'[":
            with contextlib.suppress(ValueError, RecursionError):
                settings[name] = tomllib.loads(f"value = {value}")["value"]
    return settings
