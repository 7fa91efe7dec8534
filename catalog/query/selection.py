"""Some runs of a catalog, as the other packages work with them. Users see them as `Runs`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tgpe.catalog.bookkeeping.declarations import UNIT_COLUMNS, parameter_unit
from tgpe.catalog.derived.values import read_derivations
from tgpe.catalog.index import tables
from tgpe.catalog.index.fragments import ids_in
from tgpe.catalog.kinds import KIND, KIND_COLUMNS, Declaration, Kind, kind_of, results_of
from tgpe.catalog.query.contents import Contents
from tgpe.catalog.query.terms import Mask, Term
from tgpe.catalog.run_store.ancestry import (
    OF_RUN,
    automatic_names,
    is_label,
    is_parents_method,
    own_name,
)
from tgpe.catalog.run_store.rows import HEADING, NAMESAKES, PROVENANCE, namesakes_in
from tgpe.common.user_text import meant_name
from tgpe.common.wording import nearest, shortened

_SCOPE = ("experiment", "study")  # these decide which columns the other terms can name
_VERSIONS = ("method_version", "run_id")  # these let older method versions in
_MOST_CHOICES = 1000  # of a column, to look through for a hint


@dataclass(frozen=True, eq=False)
class Selection:
    """Each experiment answers a term as it would in a catalog of its own."""

    contents: Contents
    masks: dict[str, Mask]  # over the rows of each experiment that is in question
    terms: tuple[Term, ...] = ()

    @classmethod
    def of_all(cls, contents: Contents) -> "Selection":
        return cls(contents, {name: np.ones(len(t), bool) for name, t in contents.index.items()})

    def narrowed(self, terms: Sequence[Term]) -> "Selection":
        masks = self.masks
        for term in sorted(terms, key=lambda term: term.key not in _SCOPE):
            several = [self.contents.index[name] for name in masks]
            if term.key == "study":
                found = self._in_study(term, several)
            else:
                found = term.matches_in_each(several)
            masks = {name: masks[name] & new for name, new in zip(masks, found, strict=True)}
            if term.key in _SCOPE:
                masks = {name: mask for name, mask in masks.items() if mask.any()}
        return replace(self, masks=masks, terms=(*self.terms, *terms))

    def of_kinds(self, test: Callable[[Kind], bool]) -> "Selection":
        """Like a term on `experiment`, it decides which columns later terms can name."""
        masks = {}
        for name, mask in self.masks.items():
            table = self.contents.index[name]
            for values in tables.distinct(table, KIND_COLUMNS):
                if not test(kind_of(values)):
                    mask = mask & ~tables.rows_with(table, values)
            if mask.any():
                masks[name] = mask
        return replace(self, masks=masks)

    def with_fresh_derivations(self) -> "Selection":
        """The same runs, with what has been derived from them by now."""
        derivations = read_derivations(self.contents.storage)
        return replace(self, contents=replace(self.contents, derivations=derivations))

    def hint(self) -> str:
        """For a value in a term that looks like a slip: no run has it, and one is much like it."""
        return " ".join(filter(None, map(self._hint_for, self.terms)))

    def _hint_for(self, term: Term) -> str:
        if term.relation != "=" or term.key.endswith("_id"):
            return ""
        known = set(self.contents.studies if term.key == "study" else ())
        for table in self.contents.index.values():
            name = meant_name(term.column, table.column_names)
            if name and table[name].type == pa.string() and term.key != "study":
                known.update(pc.unique(table[name]).drop_null()[:_MOST_CHOICES].to_pylist())
        declared = [
            one.experiment for one in self.contents.declarations if term.key == "experiment"
        ]
        spelt = {value.lower() for value in (*known, *declared)}
        for whole in (value for value in term.values if value.lower() not in spelt):
            for typed in (part.strip() for part in whole.split(",")):
                if typed.lower() not in spelt and (near := nearest(typed, sorted(known))):
                    return f"No run has {term.column}={shortened(typed)}. Did you mean {near!r}?"
        return ""

    def _in_study(self, term: Term, several: list[pa.Table]) -> list[Mask]:
        """A study also owns the later method versions of its runs."""
        membership = self.contents.membership
        is_named = pc.is_in(membership["study"], pa.array(self.studies_in(term), pa.string()))
        members = membership["run_id"].filter(is_named).combine_chunks()
        masks = []
        for table in several:
            lineages = table["lineage_id"].filter(pc.is_in(table["run_id"], members))
            owned = np.asarray(pc.is_in(table["lineage_id"], lineages.combine_chunks()))
            masks.append(owned != (term.relation == "!="))
        return masks

    def studies_in(self, term: Term) -> list[str]:
        """The studies that a term on `study` names, be it to take them or to leave them out."""
        names = pa.array(self.contents.studies, pa.string())
        naming = replace(term, relation=term.relation.replace("!=", "="))
        return names.filter(naming.matches(pa.table({"study": names}))).to_pylist()

    @cached_property
    def _parts(self) -> dict[str, pa.Table]:
        """The chosen rows of each experiment that has any."""
        parts, is_newest_only = {}, not any(term.key in _VERSIONS for term in self.terms)
        for name, mask in self.masks.items():
            table = self.contents.index[name]
            if mask.any() and (mask := mask & _is_newest(table) if is_newest_only else mask).any():
                parts[name] = tables.unmixed(table if mask.all() else table.filter(mask))
        return parts

    def __len__(self) -> int:
        return sum(map(len, self._parts.values()))

    @property
    def unsorted_ids(self) -> list[str]:
        return ids_in(self._parts).to_pylist()

    @cached_property
    def kinds(self) -> list[Kind]:
        rows = (row for part in self._parts.values() for row in tables.distinct(part, KIND_COLUMNS))
        return list(dict.fromkeys(map(kind_of, rows)))

    @property
    def declarations(self) -> list[Declaration]:
        """Those of these runs' experiments."""
        return [one for kind in self.kinds for one in kind.among(self.contents.declarations)]

    @cached_property
    def units_of_gases(self) -> set[str]:
        """Which of "plain" and "SI" the gases among these runs have."""
        parts = (self._parts[kind.experiment] for kind in self.kinds if kind.is_gas)
        rows = (row for part in parts for row in tables.distinct(part, (*KIND_COLUMNS, "units")))
        return {str(row.get("units")) for row in rows if kind_of(row).is_gas}

    def parameter_units(self, name: str) -> set[str]:
        """Its unit in each run that has it as a parameter. That of a plain number is empty."""
        if "SI" not in self.units_of_gases:
            return {""}
        table = self.table
        has_it = self.constants_among_results.get(name, table[name].is_valid())
        telling = [x for x in (*KIND_COLUMNS, *UNIT_COLUMNS) if x in table.column_names]
        telling = [x for x in telling if not pa.types.is_nested(table[x].type)]
        rows = tables.distinct(table.select(telling).filter(has_it), telling)
        return {parameter_unit(name, row, self.contents.declarations) for row in rows}

    @cached_property
    def constants_among_results(self) -> dict[str, Mask]:
        """The columns that are a user's constant in some rows of the `table`, and a result in the
        others. With each come the former."""
        table, found = self.table, dict[str, Mask]()
        if NAMESAKES not in table.column_names:
            return {}
        results = results_of(self.declarations)
        for values in tables.distinct(table, [NAMESAKES]):
            for name in results.intersection(namesakes_in(values)):
                found[name] = found.get(name, False) | tables.rows_with(table, values)
        return {n: own for n, own in found.items() if table[n].null_count < (~own).sum()}

    @cached_property
    def parameters(self) -> dict[str, list[str]]:
        """The names of those that have a value in some run, by experiment."""
        return {experiment: _parameters(part) for experiment, part in self._parts.items()}

    @property
    def parameter_names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.parameters.values() for name in names))

    @cached_property
    def setting_names(self) -> list[str]:
        """The parameters that make runs differ in kind. Which parent a run has is left out, as
        its realization is, and so is how that parent was stepped and recorded, and what was
        chosen automatically."""
        table = self.table

        def is_link(name: str) -> bool:
            if name == "initial_state" and "family_id" in table.column_names:
                return table[name].null_count == table["family_id"].null_count
            is_text = table[name].type == pa.string()
            return is_text and pc.all(pc.starts_with(table[name], OF_RUN)).as_py()

        chosen = automatic_names(table.column_names, lambda x: pc.unique(table[x]).to_pylist())
        names = (name for name in self.parameter_names if name not in chosen)
        return [name for name in names if not (is_link(name) or is_parents_method(name))]

    @property
    def result_names(self) -> list[str]:
        """The scalar results, derived ones too."""
        ours = {*HEADING, "study", *PROVENANCE, *(f"tgpe_{name}" for name in PROVENANCE)}
        parameters = {*self.parameter_names} - self.constants_among_results.keys()
        others = {*ours, *parameters, "family_id", "initial_file", KIND, NAMESAKES}
        return [
            name for name in self.table.column_names if name not in others and not is_label(name)
        ]

    @cached_property
    def table(self) -> pa.Table:
        """Sorted, with the `study` column, and without the columns that are empty."""
        if not self._parts:  # it still tells what columns there would be
            index = self.contents.index
            table = tables.stack([index[name][:0] for name in self.masks or index])
            return table.drop_columns({"parameter_names"} & set(table.column_names))
        table = tables.stack([_tidied(part) for part in self._parts.values()])
        rest = sorted(table.column_names, key=lambda name: name in (*PROVENANCE, KIND, NAMESAKES))
        names = dict.fromkeys([*HEADING, *self.parameter_names, *rest])
        table = table.select([name for name in names if name in table.column_names])
        return table.add_column(1, "study", self._study_names(table["run_id"]))

    def _study_names(self, run_ids: pa.ChunkedArray) -> pa.Array:
        membership = self.contents.membership
        if len(run_ids) < len(membership) / 2:
            membership = membership.filter(pc.is_in(membership["run_id"], run_ids.combine_chunks()))
        pairs = membership.group_by(["study", "run_id"]).aggregate([]).sort_by("study")
        lists = pairs.group_by("run_id", use_threads=False).aggregate([("study", "list")])
        names = pc.binary_join(lists["study_list"], ", ")
        return names.take(pc.index_in(run_ids, lists["run_id"].combine_chunks()))


def _parameters(table: pa.Table) -> list[str]:
    lists = sorted(pc.unique(table["parameter_names"]).to_pylist())
    names = dict.fromkeys(name for text in lists for name in text.split(","))
    # 0.1.0 let a parameter be called study.
    return [name for name in names if name != "study" and _is_filled(table, name)]


def _is_filled(table: pa.Table, name: str) -> bool:
    return name in table.column_names and table[name].null_count < len(table)


def _tidied(table: pa.Table) -> pa.Table:
    """One experiment's rows, in the order of their parameters."""
    keys = [*_parameters(table), "seed", "realization", "method_version"]
    if _is_filled(table, "family_id"):  # by their parents, whose ids and steps have no order
        keys = [n for n in keys if n != "initial_state" and own_name(n) != "time_step"]
        keys[-3:-3] = [n for n in ("parent_seed", "parent_realization") if n in table.column_names]
    keys = [n for n in keys if _is_filled(table, n) and not pa.types.is_nested(table[n].type)]
    # Runs that differ only in a list come in the order of their ids, and not of their arrival.
    table = table.sort_by([(name, "ascending") for name in (*keys, "run_id")])
    kept = [
        name
        for name in table.column_names
        if _is_filled(table, name) or _is_filled(table, name.removesuffix("_error"))
    ]
    return table.select([name for name in kept if name not in ("parameter_names", "study")])


def _is_newest(table: pa.Table) -> Mask:
    versions = table["method_version"].to_numpy()
    if versions.min() == versions.max():
        return np.ones(len(table), bool)
    lineages = table["lineage_id"].combine_chunks().dictionary_encode().indices.to_numpy()
    newest = np.full(len(table), versions.min())
    np.maximum.at(newest, lineages, versions)
    return versions == newest[lineages]
