"""SCPI's grammar: headers, their long, short and optional forms, and parameters."""

import functools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

_MESSAGES = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -141: "Invalid character data",
    -151: "Invalid string data",
    -171: "Invalid expression",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Parameter data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -225: "Out of memory",
    -230: "Data corrupt or stale",
    -285: "Program syntax error",
    -350: "Queue overflow",
}
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)", re.ASCII)
_PREFIXES = {"": 1.0, "K": 1e3, "M": 1e-3, "U": 1e-6, "N": 1e-9}
_PATTERN_NODE = re.compile(r"(\[?):?([*A-Za-z0-9|]+)(#?)\]?")
_HEADER_NODE = re.compile(r"(.*?)(\d{0,4})", re.DOTALL)


class ScpiError(Exception):
    """Something for the error queue."""

    def __init__(self, code: int, message: str | None = None) -> None:
        super().__init__(code)
        self.code = code
        self.message = message or _MESSAGES[code]


def short_form(mnemonic: str) -> str:
    return "".join(letter for letter in mnemonic if not letter.islower())


def is_form_of(word: str, mnemonic: str) -> bool:
    return word.upper() in (mnemonic.upper(), short_form(mnemonic))


class _Node(NamedTuple):
    spellings: frozenset[str]
    optional: bool
    numbered: bool


@functools.cache
def _nodes(pattern: str) -> tuple[_Node, ...]:
    return tuple(
        _Node(
            frozenset(form(name) for name in names.split("|") for form in (str.upper, short_form)),
            bool(optional),
            bool(numbered),
        )
        for optional, names, numbered in _PATTERN_NODE.findall(pattern)
    )


def match_header(pattern: str, words: Sequence[str]) -> int | None:
    """The channel that a header names (1 if none), or None if it is not this command.

    A pattern reads as in a manual, with `#` after a node that takes a numeric suffix.
    """
    return _match(_nodes(pattern), words)


def _match(nodes: Sequence[_Node], words: Sequence[str]) -> int | None:
    if not nodes:
        return None if words else 1
    node = nodes[0]
    if words:
        stem, suffix = words[0], ""
        if node.numbered and (parts := _HEADER_NODE.fullmatch(stem)):
            stem, suffix = parts.groups()
        if stem in node.spellings and (channel := _match(nodes[1:], words[1:])) is not None:
            return int(suffix) if suffix else channel
    return _match(nodes[1:], words) if node.optional else None


def split_outside(text: str, separator: str) -> list[str]:
    """Split, except inside quotes and parentheses."""
    if not any(mark in text for mark in "\"'("):
        return [part.strip() for part in text.split(separator)]
    parts, start, closer = [], 0, ""
    for index, letter in enumerate(text):
        if closer:
            closer = "" if letter == closer else closer
        elif letter in "\"'(":
            closer = ")" if letter == "(" else letter
        elif letter == separator:
            parts.append(text[start:index].strip())
            start = index + 1
    return [*parts, text[start:].strip()]


def unquote(text: str) -> str:
    if not text or text[0] not in "\"'":
        raise ScpiError(-104)
    if len(text) < 2 or text[-1] != text[0]:
        raise ScpiError(-151)
    return text[1:-1]


def channel_list(text: str) -> list[int]:
    """The channels of `(@101,103:105)`."""
    inside = re.fullmatch(r"\(\s*@(.*)\)", text)
    if not inside:
        raise ScpiError(-104)
    channels: list[int] = []
    for item in inside[1].split(",") if inside[1].strip() else ():
        span = re.fullmatch(r"\s*(\d{1,4})\s*(?::\s*(\d{1,4})\s*)?", item, re.ASCII)
        if not span:
            raise ScpiError(-171)
        first, last = int(span[1]), int(span[2] or span[1])
        step = 1 if last >= first else -1
        channels += range(first, last + step, step)
    return channels


class Kind(Protocol):
    """A type of parameter."""

    def parse(self, text: str) -> Any: ...


@dataclass(frozen=True)
class Number:
    """A number within limits. `unit` is the suffix that it may carry, if any."""

    low: float
    high: float
    default: float | None = None
    unit: str = ""

    def parse(self, text: str) -> float:
        named = {"MINimum": self.low, "MAXimum": self.high, "DEFault": self.default}
        number = _NUMBER.fullmatch(text.upper())
        if not number:
            for name, limit in named.items():
                if limit is not None and is_form_of(text, name):
                    return limit
            raise ScpiError(-104)
        value = float(number[1]) * self._multiplier(number[2])
        slack = 1e-9 * max(abs(self.low), abs(self.high))
        if not self.low - slack <= value <= self.high + slack:
            raise ScpiError(-222)
        return value

    def _multiplier(self, suffix: str) -> float:
        if not suffix:
            return 1.0
        prefix = suffix.removesuffix(self.unit)
        if prefix == suffix or prefix not in _PREFIXES:
            raise ScpiError(-131)
        return _PREFIXES[prefix]


class Integer(Number):
    def parse(self, text: str) -> int:
        return round(super().parse(text))


@dataclass(frozen=True)
class Flag:
    default: bool = False

    def parse(self, text: str) -> bool:
        if text.upper() in ("ON", "OFF"):
            return text.upper() == "ON"
        number = _NUMBER.fullmatch(text.upper())
        if not number or number[2] or not math.isfinite(float(number[1])):
            raise ScpiError(-141)
        return round(float(number[1])) != 0


class Choice:
    """One of some words, kept in its short form. The first is the default."""

    def __init__(self, *mnemonics: str) -> None:
        self._mnemonics = mnemonics
        self.default = short_form(mnemonics[0])

    def parse(self, text: str) -> str:
        for mnemonic in self._mnemonics:
            if is_form_of(text, mnemonic):
                return short_form(mnemonic)
        raise ScpiError(-141)


@dataclass(frozen=True)
class Parsed:
    """A parameter with a grammar of its own."""

    parse: Callable[[str], Any]


def measure_function(text: str) -> str:
    """VOLT, CURR or RES from a quoted name such as "CURRent:DC"."""
    words = unquote(text).strip().upper().split(":")
    for pattern in ("VOLTage[:DC]", "CURRent[:DC]", "RESistance"):
        if match_header(pattern, words):
            return short_form(pattern.removesuffix("[:DC]"))
    raise ScpiError(-151)


TEXT = Parsed(unquote)
CHANNELS = Parsed(channel_list)
FUNCTION = Parsed(measure_function)
