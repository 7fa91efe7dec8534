from tgpe.analysis.paper_figures.registry import COUNTERPARTS
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.planning.study_sets import plan_studies


def test_paper_quick_has_a_study_for_every_figure(tmp_path):
    studies, _, _ = plan_studies(["paper-quick"], Storage(tmp_path), None)
    names = {study.name for study in studies}
    for counterpart in COUNTERPARTS.values():
        assert names & {f"quick-{name}" for name in counterpart.studies}, counterpart.name
