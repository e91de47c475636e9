#!/usr/bin/env python3
"""Fails if the modules of a crate use each other in a circle.

Usage: layers.py [CRATE_FOLDER ...]   (by default, every crate of the workspace)

The modules that one parent declares must be in layers: if `a` uses `b`, then nothing in `b` may
use `a`, directly or through a third. A module may use what its parent defines. A name that is
re-exported counts as a use of the module that defines it. Unit tests are left out.
"""

import re
import sys
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path

Name = tuple[str, ...]

NOT_CODE = re.compile(
    r"""//[^\n]*|/\*.*?\*/|\bb?r(#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.[^']*|[^'\\])'""",
    re.DOTALL,
)
UNIT_TESTS = re.compile(
    r"^#\[cfg\(test\)\]\s*mod \w+ \{.*?^\}", re.DOTALL | re.MULTILINE
)
CHILD = re.compile(r"\bmod (\w+);")
USE = re.compile(r"\buse ([^;]+);")
PATH = re.compile(r"(?<![\w:])(?<!\(in )\w+(?:::\w+)+")


@dataclass
class Module:
    file: Path
    children: list[str]
    imports: dict[str, Name] = field(default_factory=dict)
    paths: list[Name] = field(default_factory=list)


Crate = dict[Name, Module]


def imports_of(tree: str) -> Iterator[tuple[str, Name]]:
    """Each name that a `use` brings in, with its path: `a::{b, c as d}` gives b and d."""
    prefixes: list[Name] = [()]
    for text, end in re.findall(r"([^{},]*)([{},]|$)", tree):
        text, _, alias = text.strip().partition(" as ")
        path = prefixes[-1] + tuple(re.findall(r"[\w*]+", text))
        if end == "{":
            prefixes.append(path)
            continue
        if text:
            path = path[:-1] if path[-1] == "self" else path
            yield alias or path[-1], path
        if end == "}":
            prefixes.pop()


def read(file: Path, folder: Path, name: Name = ()) -> Crate:
    code = UNIT_TESTS.sub("", NOT_CODE.sub(" ", file.read_text()))
    module = Module(file, CHILD.findall(code))
    for tree in USE.findall(code):
        for alias, path in imports_of(tree):
            module.imports[alias] = path
            module.paths.append(path)
    module.paths += [
        tuple(path.split("::")) for path in PATH.findall(USE.sub("", code))
    ]
    crate = {name: module}
    for child in module.children:
        single = folder / f"{child}.rs"
        child_file = single if single.exists() else folder / child / "mod.rs"
        crate |= read(child_file, folder / child, (*name, child))
    return crate


def home(
    crate: Crate, at: Name, path: Name, followed: frozenset[Name] = frozenset()
) -> Name | None:
    """The module that defines `path` as it is written in `at`. None if it is another crate's."""
    for index, part in enumerate(path):
        module = crate[at]
        if part in ("crate", "super", "self"):
            at = {"crate": (), "super": at[:-1], "self": at}[part]
        elif part in module.children:
            at = (*at, part)
        elif part in module.imports and (*at, part) not in followed:
            rest = module.imports[part] + path[index + 1 :]
            return home(crate, at, rest, followed | {(*at, part)})
        else:
            return at if index > 0 else None
    return at


def faults(crate: Crate) -> Iterator[str]:
    # For each module, the siblings that it uses, each with a file that does.
    uses: dict[Name, dict[Name, Path]] = {}
    for name, module in crate.items():
        for path in module.paths:
            used = home(crate, name, path) or ()
            for depth, (own, other) in enumerate(
                zip(name, used, strict=False), start=1
            ):
                if own != other:
                    uses.setdefault(name[:depth], {}).setdefault(
                        used[:depth], module.file
                    )
                    break
    while True:
        try:
            TopologicalSorter(uses).prepare()
            return
        except CycleError as error:
            circle = error.args[1][::-1]
        steps = pairwise(circle)
        lines = (
            f"\n  {'::'.join(a)} uses {'::'.join(b)} in {uses[a][b]}" for a, b in steps
        )
        yield "these modules form a circle:" + "".join(lines)
        del uses[circle[0]][circle[1]]


def check(folder: Path) -> list[str]:
    source = folder / "src"
    roots = [source / "lib.rs", source / "main.rs", *source.glob("bin/*/main.rs")]
    roots = [root for root in roots if root.exists()]
    if not roots:
        return [f"{folder} is not a crate: it has no src/lib.rs or src/main.rs"]
    return [fault for root in roots for fault in faults(read(root, root.parent))]


def main() -> None:
    workspace = Path(__file__).resolve().parent.parent
    members = tomllib.loads((workspace / "Cargo.toml").read_text())["workspace"][
        "members"
    ]
    folders = [Path(text) for text in sys.argv[1:]] or [
        workspace / name for name in members
    ]
    found = [fault for folder in folders for fault in check(folder)]
    if found:
        sys.exit("\n".join(found))
    print(f"The modules of {len(folders)} crates are in layers.")


if __name__ == "__main__":
    main()
