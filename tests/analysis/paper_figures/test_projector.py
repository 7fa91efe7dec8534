import tgpe

FLOWING = {"resolution": 8, "counterflow": 0.2, "duration": 3, "burn_in": 1}


def test_a_figure_prefers_the_papers_model_and_names_another(compute, tmp_path):
    def figure():
        return tgpe.figure("fig-8bc", tgpe.open_catalog(tmp_path))

    # This figure would choose the warmer run.
    (single,) = compute(tmp_path, "equilibrium", temperature=1, **FLOWING)
    assert figure().run_ids == [single["run_id"]]
    assert "where the paper has the double one" in figure().caption
    (double,) = compute(tmp_path, "equilibrium", temperature=0.5, projector="double", **FLOWING)
    assert figure().run_ids == [double["run_id"]]
    assert "projector" not in figure().caption
