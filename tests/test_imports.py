"""Imports point one way. Those inside functions and under TYPE_CHECKING count too."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = "napari_tvstokes"
TESTS = Path(__file__).parent
SOURCE = TESTS.parent / "src" / PACKAGE
LAYERS = (
    *("base", "kernels", "solver", "noise", "options", "verdict", "pipeline", "movie", "fit"),
    *("stack", "measure", "formats", "jobs"),
    *("plugin.inputs", "plugin.layers", "plugin.panel", "plugin.qt", "plugin", "cli"),
)
TRACING = f"{PACKAGE}.kernels.tracing", f"{PACKAGE}.kernels.lanes"
QT = ("qtpy", "superqt", "magicgui", "PyQt5", "PyQt6", "PySide2", "PySide6")
HOMES = {"napari": "plugin", "npe2": "plugin"} | dict.fromkeys(QT, "plugin.qt")


def is_within(name, parent):
    return f"{name}.".startswith(f"{parent}.")


def rank(name):
    """Give the place of a module in LAYERS; that of the package's own exports is above all."""
    if name == f"{PACKAGE}.__version__":
        return 0
    places = [k for k, layer in enumerate(LAYERS) if is_within(name, f"{PACKAGE}.{layer}")]
    return min(places, default=len(LAYERS))


def imported_by(module, code):
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{base}.{alias.name}" for alias in node.names)


def violations(module, code):
    found = []
    for name in imported_by(module, code):
        home = HOMES.get(name.partition(".")[0])
        is_misplaced = home and not is_within(module, f"{PACKAGE}.{home}")
        if any(is_within(name, each) for each in TRACING):
            is_misplaced = not is_within(module, f"{PACKAGE}.kernels")
        if is_misplaced or (is_within(name, PACKAGE) and rank(name) > rank(module)):
            found.append(f"{module} imports {name}")
    return found


def modules():
    for path in SOURCE.rglob("*.py"):
        yield ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts), path


def test_imports_point_one_way():
    found = [each for name, path in modules() for each in violations(name, path.read_bytes())]
    assert found == []


def circle_in(codes):
    """Give modules that import each other in a ring, or none."""
    known = {name.removesuffix(".__init__"): name for name in codes}

    def module_of(name):
        return known.get(name) or known.get(name.rpartition(".")[0])

    graph = {
        name: {module_of(each) for each in imported_by(name, code) if "__version__" not in each}
        for name, code in codes.items()
    }
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return sorted(set(error.args[1]))
    return []


def test_no_modules_import_each_other():
    assert circle_in({name: path.read_bytes() for name, path in modules()}) == []


def test_a_circle_is_found():
    codes = {"p.a": "from .b import f", "p.b": "def f():\n    from . import c", "p.c": "import p.a"}
    assert circle_in(codes) == list(codes)


def test_every_module_has_a_layer():
    assert [name for name, _ in modules() if rank(name) == len(LAYERS)] == [f"{PACKAGE}.__init__"]


@pytest.mark.parametrize(
    ("module", "code"),
    [
        ("noise.model", "from ..movie.flow import flow"),
        ("movie.flow", "def late():\n    from .. import stack"),
        ("kernels.__init__", "import napari_tvstokes.noise"),
        ("noise.outliers", "from ..kernels.tracing import traced"),
        ("stack.denoise", "from .. import denoise_file"),
        ("jobs.job", "from napari.layers import Image"),
        ("plugin.panel.controller", "from ..qt import panel"),
        ("plugin.inputs.view", "from ..console import gui_post"),
        ("plugin.panel.controller", "import qtpy"),
    ],
)
def test_a_wrong_import_is_found(module, code):
    assert len(violations(f"{PACKAGE}.{module}", code)) == 1


def test_tests_lie_in_the_folders_of_the_source():
    folders = {path.parent.relative_to(TESTS) for path in TESTS.rglob("test_*.py")}
    assert [folder for folder in folders if not (SOURCE / folder).is_dir()] == []
    assert {Path(*layer.split(".")) for layer in LAYERS[:-1]} <= folders
