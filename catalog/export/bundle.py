"""Some runs and their parents as a catalog of their own, with all that explains them."""

import io
import re
from importlib import resources

import jinja2

from tgpe.catalog.bookkeeping.declarations import DECLARATION_NOTES
from tgpe.catalog.bookkeeping.plans import record_part
from tgpe.catalog.bookkeeping.sources import read_source, source_path
from tgpe.catalog.derived.copying import copy_derived
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.export import provenance
from tgpe.catalog.export.formats import write_csv
from tgpe.catalog.export.recipes import FOLDER, Recipes, recipes_of, with_ancestors
from tgpe.catalog.format import create_catalog
from tgpe.catalog.index.fragments import read_index
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.run_store.stores import run_damage
from tgpe.catalog.storage.own_files import DECLARATIONS, INPUTS
from tgpe.catalog.storage.storage import Storage
from tgpe.catalog.upkeep.merge import copy_run
from tgpe.catalog.upkeep.verify import Findings
from tgpe.common.wording import count, printable


def write_bundle(chosen: Selection, target: Storage) -> tuple[int, list[str]]:
    """Returns how many runs it has, and what it lacks."""
    runs, lost = with_ancestors(chosen)
    source, recipes = runs.contents.storage, recipes_of(runs)
    if lost:
        recipes.gaps.append(f"The catalog no longer has {count(lost, 'parent')} of these runs.")
    create_catalog(target)
    _copy_runs(runs, recipes, source, target)
    _copy_books(runs, recipes, source, target)
    write_csv(runs.table, table := io.StringIO())
    texts = {f"{FOLDER}/{path}": text for path, text in recipes.files.items()}
    texts |= {"runs.csv": table.getvalue(), "requirements.txt": _requirements(runs)}
    for path, text in (texts | {"README.md": _readme(runs, len(chosen), recipes)}).items():
        target.write(path, text.encode(errors="replace"))
    return len(runs), recipes.gaps


def _copy_runs(runs: Selection, recipes: Recipes, source: Storage, target: Storage) -> None:
    inputs = Findings()
    for path in sorted(recipes.inputs):
        if inputs.check(source, INPUTS, path):
            target.copy_from(source, path)
    damage = inputs.damage + inputs.closed
    for run_id in runs.unsorted_ids:
        damage += run_damage(source, run_id)
        if not damage:
            copy_run(source, target, run_id)
    if damage := damage or copy_derived(source, target, set(runs.unsorted_ids)):
        path, problem = damage[0]
        raise CatalogError(
            f"Cannot bundle {path}: {problem}. Run `tgpe verify --repair`, and compute it again."
        )
    read_index(target, repair=True)


def _copy_books(runs: Selection, recipes: Recipes, source: Storage, target: Storage) -> None:
    ids = set(runs.unsorted_ids)
    for plan in runs.contents.plans:
        if own := [run_id for run_id in plan.run_ids if run_id in ids]:
            record_part(target, plan._replace(definition=recipes.definitions[plan.path]), own)
    for path in source.paths(DECLARATIONS):
        if (DECLARATION_NOTES.read(source, path) or {}).get("experiment") in runs.parameters:
            target.copy_from(source, path)
    for code, _ in provenance.tally(runs, "experiment", "source_id"):
        if code[1] is not None and read_source(source, *code):
            target.copy_from(source, source_path(*code))


def _requirements(runs: Selection) -> str:
    """The libraries that decide the bits, as most of the runs had them."""
    ((versions,), _), *_ = provenance.tally(runs, "versions")
    pairs = re.findall(r"(?:^|, )([a-z][\w-]*) (\d[\w.+]*)", str(versions))
    return "".join(f"{name}=={version}\n" for name, version in pairs if name != "python")


def _readme(runs: Selection, chosen: int, recipes: Recipes) -> str:
    def as_code(text: object) -> str:
        return f"`{printable(str(text)).replace('`', chr(39))}`"

    pages = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True)
    pages.filters["code"] = as_code
    template = resources.files(__package__).joinpath("bundle_readme.md").read_text("utf-8")
    code_folders = {path.partition("/")[0] for path in recipes.files if "/" in path}
    with_modules = [
        x for x in code_folders if sum(p.startswith(f"{x}/") for p in recipes.files) > 1
    ]
    return (
        pages.from_string(template).render(
            runs=count(len(runs), "run"),
            parents=len(runs) - chosen,
            written=f"{provenance.writer()} on {provenance.now()}",
            recipes=recipes,
            study_sizes=provenance.tally(runs, "study", "experiment"),
            derivations=[one for one in runs.contents.derivations if one.name in recipes.functions],
            python_path=":".join(f"$PWD/{FOLDER}/{folder}" for folder in sorted(with_modules)),
            units=provenance.units_text(runs),
            versions=provenance.version_lines(runs),
            warnings=provenance.warning_lines(runs),
            citation=provenance.citation(runs),
        )
        + "\n"
    )
