"""catalog.yaml, through which intake reads a catalog without tgpe."""

import tempfile
from pathlib import Path
from typing import Any

_DESCRIPTION = "Runs made by tgpe"
_RUN = "zip://::{CATALOG_DIR}/runs/{run_id[0]}{run_id[1]}/{run_id}.zarr.zip"
_STORE = "zip://::{CATALOG_DIR}/{path}"


def intake_file(old: bytes | None) -> bytes | None:
    """The file with the entries that the `old` one lacks, or None if that should stay as it is."""
    if old is not None and (_RUN.encode() in old or _DESCRIPTION.encode() not in old):
        return None
    import intake

    catalog = intake.entry.Catalog(metadata={"description": _DESCRIPTION})
    if old is None:
        _add_tables(catalog)
    _add_stores(catalog)
    with tempfile.TemporaryDirectory() as scratch:
        catalog.to_yaml_file(str(path := Path(scratch, "catalog.yaml")))
        return path.read_bytes() if old is None else _joined(old, path.read_bytes())


def _joined(old: bytes, new: bytes) -> bytes | None:
    """As plain YAML: intake would import and call whatever a received file names."""
    import yaml

    try:  # its user may have added entries, or spoilt it
        content, more = yaml.safe_load(old), yaml.safe_load(new)
        if {"run", "store"} & {*content["entries"], *content["aliases"]}:
            return None
        for section in ("aliases", "data", "entries", "user_parameters"):
            content[section] = content.get(section, {}) | more[section]
        return yaml.safe_dump(content).encode()
    except (yaml.YAMLError, LookupError, TypeError, ValueError, RecursionError):
        return None


def _add_tables(catalog: Any) -> None:
    from intake.readers import datatypes, readers

    def folder(name: str) -> Any:
        return readers.PandasParquet(datatypes.Parquet("{CATALOG_DIR}/" + name))

    catalog["index"] = folder("index").drop_duplicates(subset="run_id", ignore_index=True)
    catalog["studies"] = folder("studies").drop_duplicates(ignore_index=True)
    catalog.aliases = {"index": "index", "studies": "studies"}


def _add_stores(catalog: Any) -> None:
    from intake.readers import datatypes, readers
    from intake.readers.user_parameters import SimpleUserParameter

    for name, url, parameter, default, meaning in (
        ("run", _RUN, "run_id", "give-a-run_id", "A whole id, from the entry index."),
        ("store", _STORE, "path", "give-a-path", "That of any zarr store, within the catalog."),
    ):
        usage = f'Read it as catalog({parameter}=...)["{name}"].read().'
        catalog[name] = readers.XArrayDatasetReader(
            datatypes.Zarr(url), metadata={"description": usage}
        )
        catalog.aliases[name] = name
        catalog.user_parameters[parameter] = SimpleUserParameter(
            str, default=default, description=meaning
        )
