"""The reference of the `bvc` command, from the texts that `--help` shows."""

import html
import re
from collections.abc import Iterator
from typing import Any

import typer.main

from bvc.cli.app import app

from .markup import code, table

_OPTION = re.compile(r"(?<![\w`])--[a-z][a-z-]*")


def commands() -> Iterator[str]:
    panels: dict[str, list[tuple[str, Any]]] = {}
    for name, command in typer.main.get_command(app).commands.items():
        panels.setdefault(command.rich_help_panel, []).extend(_leaves(f"bvc {name}", command))
    for panel, members in panels.items():
        yield f"## {panel}"
        for name, command in members:
            yield from _describe(name, command)


def _leaves(name: str, command: Any) -> list[tuple[str, Any]]:
    parts = getattr(command, "commands", {})
    return [(f"{name} {word}", part) for word, part in parts.items()] or [(name, command)]


def _describe(name: str, command: Any) -> Iterator[str]:
    shown = [each for each in command.params if not each.hidden]
    arguments = [each for each in shown if each.param_type_name == "argument"]
    words = [_spelling(each) if each.required else f"[{_spelling(each)}]" for each in arguments]
    needed = [_spelling(each) for each in shown if each.required and each not in arguments]
    yield f"### `{name}`"
    yield f"```text\n{' '.join([name, *words, *needed, '[OPTIONS]'])}\n```"
    yield _prose(command.help)
    yield table(["argument or option", "meaning"], ([code(_spelling(x)), _meaning(x)] for x in shown))


def _spelling(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return value
    return parameter.opts[0] if parameter.is_flag else f"{parameter.opts[0]} {value}"


def _meaning(parameter: Any) -> str:
    sentences = [_prose(parameter.help)]
    if isinstance(parameter.show_default, str):
        sentences.append(f"Default: {parameter.show_default}.")
    elif parameter.default is not None and parameter.default is not False:
        sentences.append(f"Default: {code(parameter.default)}.")
    sentences += [f"Short form: {code(short)}." for short in parameter.opts[1:]]
    if parameter.envvar:
        sentences.append(f"Or set {parameter.envvar}.")
    return " ".join(sentences)


def _prose(text: str) -> str:
    """Help is plain text."""
    return _OPTION.sub(lambda option: code(option[0]), html.escape(text, quote=False).replace("*", r"\*"))
