"""The files from which some runs can be computed again: their studies, and the users' code."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

from tgpe.catalog.bookkeeping.inputs import input_path
from tgpe.catalog.bookkeeping.plans import as_toml
from tgpe.catalog.bookkeeping.sources import read_source
from tgpe.catalog.index import tables
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.query.terms import Term
from tgpe.catalog.run_store.ancestry import PARENT, named_parent
from tgpe.catalog.run_store.rows import Row, namesakes_in
from tgpe.catalog.storage.own_files import INPUTS
from tgpe.common.user_code.source_text import Source

FOLDER = "source"  # the paths here lie within it
_FIELD_KEYS = ("initial_state", "potential_file")


@dataclass
class Recipes:
    """`files` has the text of each. `gaps` say what the catalog does not have."""

    files: dict[str, str] = field(default_factory=dict)
    studies: dict[str, str] = field(default_factory=dict)  # the name of each study file's study
    definitions: dict[str, dict[str, Any]] = field(default_factory=dict)  # by each plan's path
    functions: dict[str, str] = field(default_factory=dict)  # each derivation's "file.py:name"
    inputs: set[str] = field(default_factory=set)  # paths in the catalog
    gaps: list[str] = field(default_factory=list)

    def free_stem(self, name: str) -> str:
        stem = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60] or "study"
        taken = {re.split(r"[./]", path)[0].lower() for path in self.files}
        options = (stem, *(f"{stem}-{number}" for number in range(2, len(taken) + 3)))
        return next(option for option in options if option.lower() not in taken)

    def add_code(self, name: str, source: Source) -> str:
        """Returns its entry, from within the folder."""
        folder = self.free_stem(f"{name}-code")
        self.files |= {f"{folder}/{path}": str(text) for path, text in source.files.items()}
        return f"{folder}/{source.entry}"


def with_ancestors(runs: Selection) -> tuple[Selection, int]:
    """These runs and all that they continue, and how many of those the catalog lacks."""
    everything, ids, stored = (
        Selection.of_all(runs.contents),
        set[str](),
        set(runs.contents.run_ids),
    )
    new = runs
    while len(new):
        ids.update(new.unsorted_ids)
        table = new.table
        parents = table["parent_id"].to_pylist() if "family_id" in table.column_names else []
        fresh = {parent for parent in parents if isinstance(parent, str)} - ids
        ids |= fresh
        new = everything.narrowed([Term.equal("run_id", fresh)])
    return everything.narrowed([Term.equal("run_id", ids)]), len(ids - stored)


def recipes_of(runs: Selection) -> Recipes:
    contents, recipes = runs.contents, Recipes()
    rows = {row["run_id"]: row for row in tables.to_rows(runs.table)}
    inputs = set(contents.storage.paths(INPUTS))
    entries = {
        code: _entry(recipes, runs, *code) for code in dict.fromkeys(map(_code, rows.values()))
    }

    def portable(name: str, definition: dict[str, Any], own: list[Row]) -> dict[str, Any]:
        """It names only files of the bundle."""
        results = runs.constants_among_results.keys() - namesakes_in(own[0])
        parameters = [name for name in runs.parameters[own[0]["experiment"]] if name not in results]
        used = inputs & {input_path(str(row[key])) for row in own for key in _own(row, parameters)}
        recipes.inputs |= used
        experiment = entries[_code(own[0])] or _without_folder(definition.get("experiment"))
        if used or not definition or _names_files(definition, own) or _may_mean_other_runs(own):
            description = {"description": definition.get("description")}
            definition = description | _from_rows(own, parameters, used)
        return {"name": name} | definition | {"experiment": experiment or own[0]["experiment"]}

    for plan in contents.plans:
        if own := [rows[run_id] for run_id in plan.run_ids if run_id in rows]:
            recipes.definitions[plan.path] = portable(plan.study, plan.definition, own)
    for name, definition, own in _studies(runs, rows):
        path = f"{recipes.free_stem(name)}.toml"
        recipes.files[path] = as_toml(portable(name, definition, own))
        recipes.studies[path] = name
    for one in contents.derivations:
        if not rows.keys().isdisjoint(one.rows["run_id"].to_pylist()):
            recipes.functions[one.name] = one.source.entry and recipes.add_code(
                one.name, one.source
            )
            recipes.gaps += [f"Python kept no source of {one.name}."] * (not one.source.entry)
    return recipes


def _without_folder(experiment: object) -> str:
    return re.split(r"[/\\]", str(experiment or ""))[-1]


def _names_files(definition: dict[str, Any], rows: list[Row]) -> bool:
    """Perhaps only for runs that were not chosen."""
    of_fields = {*_FIELD_KEYS, *(key for row in rows for key in row if named_parent(row[key]))}

    def is_path(key: str, value: Any) -> bool:
        if isinstance(value, dict):
            return any(is_path(*item) for item in value.items())
        if isinstance(value, list):
            return any(is_path(key, item) for item in value)
        if not isinstance(value, str) or re.match(r"\s*(study|run)\s*:", value, re.IGNORECASE):
            return False
        return key in of_fields or value.startswith(("/", "~"))

    return is_path("", definition.get("parameters"))


def _may_mean_other_runs(rows: list[Row]) -> bool:
    """Whether their study file is for another release, whose defaults may have been different.

    That of children stays: they follow their parents, whose ids change with a method's version.
    """
    release = metadata.version("tgpe")
    return any(row.get("tgpe_version") != release and not row.get("family_id") for row in rows)


def _code(row: Row) -> tuple[str, str | None]:
    return row["experiment"], row.get("source_id")


def _entry(recipes: Recipes, runs: Selection, name: str, source_id: str | None) -> str | None:
    """What a study file gives as its experiment."""
    if source_id is None:
        return name
    if source := read_source(runs.contents.storage, name, source_id):
        entry = recipes.add_code(name, source)
        is_in_package = "/" in source.entry  # then it may import its neighbours by their names
        return source.entry.replace(".py:", ":").replace("/", ".") if is_in_package else entry
    recipes.gaps.append(
        f"The catalog lacks the source that made some runs of {name}. Running their study again "
        "with that code computes nothing, and records it."
    )
    return None


def _studies(runs: Selection, rows: dict[str, Row]) -> Iterator[tuple[str, dict, list[Row]]]:
    """The latest plans that cover these runs: a name, a definition if there is one, and rows."""
    covered: set[tuple[str, str]] = set()
    for plan in reversed(runs.contents.plans):
        own = [run_id for run_id in plan.run_ids if run_id in rows]
        if not covered.issuperset(pairs := {(plan.study, run_id) for run_id in own}):
            covered |= pairs
            yield plan.study, plan.definition, [rows[run_id] for run_id in own]
    planned, loose = {run_id for _, run_id in covered}, dict[Any, list[Row]]()
    for row in (row for run_id, row in rows.items() if run_id not in planned):
        loose.setdefault((*_code(row), row["seed"]), []).append(row)
    yield from ((some[0]["experiment"], {}, some) for some in loose.values())


def _own(row: Row, parameters: list[str]) -> list[str]:
    """Without those of its parent."""
    return [name for name in parameters if not (name.startswith(PARENT) and row.get("family_id"))]


def _from_rows(rows: list[Row], parameters: list[str], inputs: set[str]) -> dict[str, Any]:
    def table(row: Row) -> Row:
        left_out = {"time_step"} if row.get("automatic_time_step") else set()
        own = {name: row[name] for name in _own(row, parameters) if name not in left_out}
        paths = {name: input_path(str(value)) for name, value in own.items()}
        return own | {name: f"../{path}" for name, path in paths.items() if path in inputs}

    return {
        "experiment": rows[0]["experiment"],
        "realizations": max(row["realization"] for row in rows) + 1,
        "seed": rows[0]["seed"],
        "parameters": list({repr(one): one for one in map(table, rows)}.values()),
    }
