"""A program's manual page, read from the same lines of its main that Madagascar's `sfdoc` reads."""

import ast
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .. import __version__

_PARAMETER = re.compile(r'par\.(bool|int|float|string)\("(\w+)"(?:, ([^)]+))?\)  # (?:\[(.+?)\] )?(.+)')
_FILE = re.compile(r'(\w+) = rsf\.(Input|Output)\((?:"(\w+)")?')


class Entry(NamedTuple):
    kind: str
    default: str  # as typed on a command line; empty if there is none
    allowed: str  # "a,b,c", or "low..high"
    meaning: str


@dataclass(frozen=True)
class Manual:
    name: str
    text: str  # a line of description, then comments
    redirections: list[str]
    parameters: dict[str, Entry]

    def page(self) -> str:
        description, _, comments = self.text.partition("\n")
        defaults = [f"{name}={entry.default}" for name, entry in self.parameters.items()]
        parts = {
            "NAME": f"sf{self.name}",
            "DESCRIPTION": description,
            "SYNOPSIS": " ".join([f"sf{self.name}", *self.redirections, *defaults]),
            "COMMENTS": comments.strip(),
            "PARAMETERS": "\n".join(_line(*item) for item in sorted(self.parameters.items())),
            "SOURCE": f"user/s2swtv/M{self.name}.py",
            "VERSION": __version__,
        }
        return "\n".join(f"{title}\n\t" + body.replace("\n", "\n\t") for title, body in parts.items() if body)


def _line(name: str, entry: Entry) -> str:
    allowed = "y/n" if entry.kind == "bool" else entry.allowed
    return f"{entry.kind:8}{name}={entry.default}{f' [{allowed}]' if allowed else ''} \t{entry.meaning}"


def read_manual(main: Path) -> Manual:
    source = main.read_text(encoding="utf-8")
    parameters = {
        name: Entry(kind, {"True": "y", "False": "n"}.get(default, default.strip('"')), allowed, meaning)
        for kind, name, default, allowed, meaning in _PARAMETER.findall(source)
    }
    ends = [f"{'<' if way == 'Input' else '>'} {name}.rsf" for name, way, tag in _FILE.findall(source) if not tag]
    return Manual(main.stem[1:], ast.get_docstring(ast.parse(source)) or "", ends, parameters)
