"""The library's messages name command-line options. Here those are fields, or are not to be had."""

import re
from collections.abc import Mapping

_EVERY_FORM = {"force": "Overwrite", "format": "Format"}
# --rig and --archive are the UI's own.
_OPTION = r"(?<![^\s(])--(?!rig\b|archive\b)([a-z][a-z-]*)(?![\w/]|\.\w)"
_ASIDE = re.compile(rf" \({_OPTION}[^)]*\)|{_OPTION} or (?!--)")
_SENTENCE = re.compile(rf"(?<=\.) [A-Z][^.\n]*{_OPTION}[^.\n]*\.")


def reworded(text: str, labels: Mapping[str, str] | None = None) -> str:
    """`labels` are a form's, by key. Advice that needs any other option is left out."""
    known = {**_EVERY_FORM, **(labels or {})}

    def as_field(option: re.Match[str]) -> str:
        label = known.get(option[1].replace("-", "_"))
        return f"“{label}”" if label else option[0]

    return _SENTENCE.sub("", _ASIDE.sub("", re.sub(_OPTION, as_field, text)))
