"""What the scripts that fit constants share: naming a constant, and setting it everywhere."""

import sys
from collections.abc import Iterator
from types import ModuleType

Constants = dict[str, float]  # by names such as "guide._KNEE.1": module, name, and place in a tuple
_PACKAGE = "napari_tvstokes"


def _flattened(name: str, value: object) -> Iterator[tuple[str, float]]:
    if isinstance(value, float):
        yield name, value
    elif isinstance(value, tuple):
        for place, item in enumerate(value):
            yield from _flattened(f"{name}.{place}", item)


def constants_of(module: ModuleType, *names: str) -> Constants:
    """Return the floats among some of a module's constants, also those within tuples."""
    prefix = module.__name__.rpartition(".")[2]
    found = (_flattened(f"{prefix}.{name}", getattr(module, name)) for name in names)
    return {name: value for each in found for name, value in each}


def _replaced(whole: object, places: list[str], value: float) -> object:
    if not places:
        return value
    items = list(whole)
    items[int(places[0])] = _replaced(items[int(places[0])], places[1:], value)
    return getattr(type(whole), "_make", tuple)(items)


def set_constants(constants: Constants, *modules: ModuleType) -> None:
    """Set constants of some modules, and the copies that other modules have imported."""
    by_name = {module.__name__.rpartition(".")[2]: module for module in modules}
    for full_name, value in constants.items():
        prefix, name, *places = full_name.split(".")
        before = getattr(by_name[prefix], name)
        holders = [by_name[prefix]]
        if not name.startswith("_"):
            loaded = (module for key, module in sys.modules.items() if key.startswith(_PACKAGE))
            holders = [module for module in loaded if getattr(module, name, None) is before]
        after = _replaced(before, places, float(value))
        for module in holders:
            setattr(module, name, after)
