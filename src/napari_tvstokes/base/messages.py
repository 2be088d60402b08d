"""Errors and warnings that keep their parts, so that each front end can use its own words."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class Change(NamedTuple):
    """A remedy that sets options. A value of ``...`` is the user's to choose."""

    options: Mapping[str, Any]
    purpose: str = ""  # such as "to start again"


Remedy = Change | str  # a text is advice that suits any front end, such as "choose another name"


class Wording(NamedTuple):
    """How one front end names an option with a value or ``...``, and asks for a change."""

    option: Callable[[str, Any], str]
    change: Callable[[Change], str]


def _as_argument(name: str, value: Any) -> str:
    return name if value is ... else f"{name}={value!r}"


def _as_arguments(change: Change) -> str:
    arguments = " and ".join(_as_argument(*pair) for pair in change.options.items())
    verb = "set" if ... in change.options.values() else "use"
    return f"{verb} {arguments} {change.purpose}".strip()


PYTHON = Wording(_as_argument, _as_arguments)


class Message(str):
    """The text of any exception or warning. As a string, it is worded for Python.

    `problem` is one or more sentences. With an `option`, and perhaps its `value`, that is the first
    one's subject. The user needs only one of the `remedies`.
    """

    option: str | None
    value: Any
    problem: str
    remedies: tuple[Remedy, ...]

    def __new__(
        cls, problem: str, *remedies: Remedy, option: str | None = None, value: Any = ...
    ) -> "Message":
        """Take the parts."""
        subject = f"{PYTHON.option(option, value)} " if option else ""
        message = super().__new__(cls, subject + problem + _advice(remedies, PYTHON))
        message.option, message.value = option, value
        message.problem, message.remedies = problem, remedies
        return message

    def stated(self, wording: Wording) -> str:
        """Return the problem without its remedies."""
        subject = f"{wording.option(self.option, self.value)} " if self.option else ""
        return subject + self.problem


def _advice(remedies: tuple[Remedy, ...], wording: Wording) -> str:
    ways = (way if isinstance(way, str) else wording.change(way) for way in remedies)
    advice = ", or ".join(dict.fromkeys(ways))
    return f" {advice[0].upper()}{advice[1:]}." if advice else ""


def message_of(found: BaseException | str) -> str:
    """Return the text of an exception or a warning, with its parts if it has any."""
    if isinstance(found, str):
        return found
    if len(found.args) == 1 and isinstance(found.args[0], Message):
        return found.args[0]
    return " ".join(str(found).split()) or type(found).__name__


def worded(found: BaseException | str, wording: Wording) -> str:
    """Put an exception, a warning or a text in a front end's words."""
    text = message_of(found)
    if isinstance(text, Message):
        return text.stated(wording) + _advice(text.remedies, wording)
    return text


def prefixed(prefix: str, text: str) -> str:
    """Say first what a text is about, and keep its remedies apart."""
    if not isinstance(text, Message):
        return prefix + text
    return Message(prefix + text.stated(PYTHON), *text.remedies)


def must(option: str, demand: str, value: object) -> Message:
    """Say what an option must be, and what it is instead."""
    return Message(f"must be {demand}, not {value!r}.", option=option)
