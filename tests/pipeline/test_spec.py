"""Walk the table of rules: each must be the one that decides for some call."""

import pytest

from napari_tvstokes import Settings, Weights
from napari_tvstokes.pipeline import spec
from napari_tvstokes.pipeline.spec import RULES, resolve

W = Weights(1, 1, 0.1)
# For each rule, in the table's order: a call that it decides, and the value that the call gets.
CALLS = [
    ({"weights": W}, "plain"),
    ({"noise": None}, "plain"),
    ({"method": "rof"}, "plain"),
    ({"couple": "TYX", "across_time": "differences"}, "plain"),
    ({"noise": 3}, "microscope"),
    ({"model": "plain"}, 0),
    ({"model": "plain"}, 0),
    ({}, 1),
    ({"model": "plain"}, 0),
    ({}, 1),
    ({"model": "plain"}, False),
    ({}, True),
    ({"couple": "TYX", "weights": W, "keep_light": 0}, "differences"),
    ({"couple": "TYX", "weights": W}, "differences"),
    ({"couple": "TYX", "weights": W, "motion": False}, "average"),
    ({"couple": "TYX"}, True),
    ({"couple": "TYX", "weights": W, "noise": 3, "motion": True}, 0),
    ({"couple": "ZYX", "weights": W, "noise": 3}, 0),
    ({"couple": "ZYX", "weights": W}, 8),
    ({"couple": "TYX", "weights": W, "motion": True}, 0),
    ({"couple": "TYX"}, 256),
    ({"weights": W, "noise": 3, "model": "microscope"}, False),
    ({"model": "plain", "blur": [0, 1]}, (False, True)),
    ({"couple": "ZYX", "weights": W}, False),
    ({"couple": "ZYX", "spacing": (3, 1, 1)}, False),
    ({"couple": "ZYX"}, True),
    ({}, 7e-4),
]


@pytest.mark.parametrize("number", range(len(RULES)))
def test_each_rule_decides_its_call(number, monkeypatch):
    rule, (call, expected) = RULES[number], CALLS[number]
    options = Settings(**call).options()
    found = resolve(options)
    assert getattr(found, rule.option) == expected
    assert rule.warning is None or rule.warning in found.warnings
    monkeypatch.setattr(spec, "RULES", (*RULES[:number], *RULES[number + 1 :]))
    try:
        assert resolve(options) != found
    except TypeError:  # the option was left open for a later rule that needs it
        assert rule.option in ("keep_light", "outliers")


def test_every_rule_has_a_call():
    assert len(CALLS) == len(RULES)


@pytest.mark.parametrize("way", ["average", "differences"])
@pytest.mark.parametrize("others", [{}, {"weights": W}, {"weights": W, "motion": False}])
def test_the_way_across_time_that_is_named_holds_whatever_else_is(way, others):
    found = Settings(couple="TYX", across_time=way, **others).resolved()
    assert (found.across_time, found.warnings) == (way, ())


@pytest.mark.parametrize("others", [{"couple": "TZYX"}, {"couple": "TYX", "blur": 1}])
def test_differences_are_refused_where_there_are_none(others):
    with pytest.raises(ValueError, match="across_time can be differences only"):
        Settings(across_time="differences", **others)
