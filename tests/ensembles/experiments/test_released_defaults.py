"""A default may change, while ids and older rows go by the one that was released."""

from typing import ClassVar, Literal

import pytest

import tgpe
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.experiments.declarations import declaration_of
from tgpe.solver import Model


class Plain(tgpe.Experiment):
    name = "mine"

    def simulate(self, run):
        raise NotImplementedError


class Single(Plain):
    projector: Literal["double", "single"] = "single"


class Double(Plain):
    projector: str = "double"


class BelowSingle(Single):
    pass


class Sibling(Plain):
    pass


class Diamond(Sibling, Single):
    """Pydantic gives it the field of its first base, which is the inherited one."""


class Mixin:
    projector = "single"


class Mixed(Plain, Mixin):
    pass


class Smoothed(Plain):
    released_defaults: ClassVar = {"smoothing": 0.0}
    smoothing: float | None = None


class BelowSmoothed(Smoothed):
    pass


def in_the_id(kind, **given):
    parameters = dict(kind(resolution=16, **given).identity(0, 0).parameters)
    del parameters["resolution"], parameters["time_step"]
    return parameters


def test_the_projector_is_the_single_one_everywhere():
    assert (Model(16).projector, Model(16).kmax) == ("single", 4)
    assert Plain(resolution=16).model().settings == Model(16).settings
    for kind in EXPERIMENTS.values():
        if "projector" in kind.model_fields:
            assert kind.model_fields["projector"].default == "single"
            assert declaration_of(kind).defaults["projector"] == "double"


@pytest.mark.parametrize(
    ("kind", "left_out", "named"),
    [(kind, "double", "single") for kind in (Plain, Double, Diamond)]
    + [(kind, "single", "double") for kind in (Single, BelowSingle, Mixed)],
)
def test_an_id_leaves_out_the_projector_that_its_class_had_by_default(kind, left_out, named):
    assert in_the_id(kind, projector=left_out) == {}
    assert in_the_id(kind, projector=named) == {"projector": named}
    assert declaration_of(kind).defaults["projector"] == left_out


@pytest.mark.parametrize("kind", [Smoothed, BelowSmoothed])
def test_released_defaults_merge_along_inheritance(kind):
    assert in_the_id(kind) == {"projector": "single", "smoothing": None}
    assert in_the_id(kind, projector="double", smoothing=0) == {}
    assert declaration_of(kind).defaults["smoothing"] == 0
