"""A settings file: what was asked for and, for some images or for all, what that came to.

The options are at the top level. Under ``chosen`` is each image's fit, by the image's digest. A
frozen file holds one fit for all images, which its options spell out, and names its ``channels``.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..base.arrays import Json
from ..solver.weights import NO_SMOOTHING
from .as_json import dumped, from_json, loaded, stored_fit, to_json
from .fitted import PER_IMAGE, Fitted
from .migration import FORMAT
from .settings import OPTIONS, Settings

_ALWAYS_IN_FORMAT_1 = ("axes", "weights", "spacing", "tile", "overlap", "dtype")


@dataclass(frozen=True)
class _Entry:
    """What was chosen for one image."""

    image: str
    asked: Json
    settings: Json
    fitted: Json | None = None


@dataclass(frozen=True)
class _Extras:
    """The keys of a file that are not options."""

    chosen: tuple[_Entry, ...] = ()
    fitted: Json | None = None
    channels: tuple[str, ...] = ()
    run: str = ""  # tells the run that wrote the file that it may replace it


@dataclass(frozen=True)
class SettingsFile:
    """What a settings file holds."""

    path: Path
    asked: Settings
    chosen: dict[str, tuple[Settings, Fitted | None]]  # another revision leaves only the settings
    frozen: Fitted | None
    channel_names: tuple[str, ...]  # that it was frozen for, if they had any
    mixes_in_choices: bool  # format 1 does not tell what was asked from what was chosen
    notices: tuple[str, ...]  # of its migration
    overridden: frozenset[str] = frozenset()  # the options that the user has set since

    def edited_to(self, settings: Settings) -> "SettingsFile":
        """Note which options now differ from the file's."""
        names = (name for name in OPTIONS if getattr(settings, name) != getattr(self.asked, name))
        return replace(self, overridden=frozenset(names))

    def frozen_fit(self, settings: Settings) -> Fitted | None:
        """Return the fit for all images, unless a change of the options has voided it."""
        return self.frozen if self.frozen and self.frozen.matches(settings) else None


def _without_repeats(pairs: list[tuple[str, object]]) -> Json:
    keys = [key for key, _ in pairs]
    for key in keys:
        if keys.count(key) > 1:
            raise ValueError(f"the key {key!r} stands twice.")
    return dict(pairs)


def _contents(path: Path, values: object) -> SettingsFile:
    if not isinstance(values, dict):
        raise ValueError("it must be one JSON object, in braces.")
    extras = loaded(_Extras, {key: values.pop(key) for key in vars(_Extras()) if key in values})
    asked, notices = from_json(values)
    chosen = {}
    for entry in extras.chosen:
        if from_json(entry.asked)[0] == asked:  # after an edit, it answers another question
            settings, changes = from_json(entry.settings)
            fitted = stored_fit(vars(entry))
            notices += changes
            if not changes:
                is_whole = fitted is not None and fitted.matches(settings)
                chosen[entry.image] = settings, fitted if is_whole else None
    is_mixed = values["format"] == 1 and all(map(values.get, _ALWAYS_IN_FORMAT_1))
    notices = tuple(f"{path.name}: {text}" for text in dict.fromkeys(notices))
    frozen = stored_fit(vars(extras))
    return SettingsFile(path, asked, chosen, frozen, extras.channels, is_mixed, notices)


def read_settings_file(path: Path) -> SettingsFile:
    """Read a settings file of any release, in UTF-8, -16 or -32 and with any line ends."""
    try:
        return _contents(path, json.loads(path.read_bytes(), object_pairs_hook=_without_repeats))
    except FileNotFoundError:
        raise FileNotFoundError(f"The settings file {path} does not exist.") from None
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"The settings file {path} is not valid JSON: {error}") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"In the settings file {path}: {error}") from None


def settings_json(asked: Settings, chosen: Mapping[str, Json]) -> Json:
    """Return the file for some settings, and each image's record by its digest."""
    values, defaults = to_json(asked), to_json(Settings())
    question = {"format": FORMAT} | {k: v for k, v in values.items() if v != defaults[k]}
    entries = [
        dumped(_Entry(image, question, each["settings"], each.get("fitted")))
        for image, each in chosen.items()
    ]
    return values | ({"chosen": entries} if entries else {})


def frozen_json(fitted: Fitted, asked: Settings, channel_names: Sequence[str]) -> Json:
    """Return the file that gives any image this fit. A channel without noise stays automatic."""
    is_blank = [each.weights == NO_SMOOTHING for each in fitted.channels]
    if all(is_blank):
        raise ValueError("No noise was found in the images, so there are no settings to freeze.")
    own = {name: getattr(asked, name) for name in ("strength", *PER_IMAGE)}
    own |= {name: own[name][0] for name in ("tile", "overlap") if len(own[name] or ()) == 1}
    values = to_json(replace(fitted.as_settings(), **own))
    values |= {"channels": list(channel_names)} if channel_names else {}
    if not any(is_blank):
        return values | {"fitted": dumped(fitted)}
    for name in ("weights", "noise", "blur"):
        automatic = "auto" if name == "noise" else None
        if values[name] is not None:
            values[name] = [
                automatic if b else v for b, v in zip(is_blank, values[name], strict=True)
            ]
    return values


def settings_text(values: Json) -> str:
    """Lay out a file for a person to edit."""
    return json.dumps(values, indent=2) + "\n"
