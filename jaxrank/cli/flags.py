"""The library's advice, with its keywords written as flags that can be pasted into a shell."""

import ast
import re
import shlex
from typing import Any

from jaxrank.cli.parser import BACKTESTING, COVARIATES, FITTING, READING, SHOWING, SIDES, flag

_TEXT = r'"(?:[^"\\]|\\.)*"'
_LIST = rf"\[(?:{_TEXT}|, )*\]"
_VALUE = rf"{_TEXT}|True|False|\d+|{_LIST}|\{{(?:{_TEXT}|{_LIST}|[:,] )*\}}"
_OPTIONS = (*READING, *FITTING, *COVARIATES, *SHOWING, *BACKTESTING)
_KEYWORD = re.compile(rf"(?<![\w'-])({'|'.join(_OPTIONS)})=({_VALUE})?(, (?=\w+=))?")


def _words(name: str, value: Any) -> list[str]:
    if isinstance(value, bool):
        return [flag(name if value else f"no_{name}")]
    if isinstance(value, dict):
        value = [f"{k}={v if isinstance(v, str) else ','.join(v)}" for k, v in value.items()]
    values = [str(one) for one in (value if isinstance(value, list) else [value])]
    if name in SIDES and len(values) > 1:
        return [word for one in values for word in _words(name, one)]
    if name == "context" or any(one.startswith("-") for one in values):
        return [f"{flag(name)}={shlex.quote(one)}" for one in values]
    return [flag(name), *map(shlex.quote, values)]


def with_flags(message: str) -> str:
    def as_flags(match: re.Match[str]) -> str:
        name, value, comma = match.groups("")
        try:
            words = _words(name, ast.literal_eval(value)) if value else [flag(name)]
        except (SyntaxError, ValueError):
            return match[0]
        return " ".join(words) + (" " if comma and value else comma)

    message = re.sub(r"jaxrank\.(compare|backtest)", r"jaxrank \1", message)
    message = message.replace('read with missing="keep" and fit with', "pass")
    return _KEYWORD.sub(as_flags, message)
