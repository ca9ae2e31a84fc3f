"""Checks what docs/architecture.md says of src/: imports point up the list in lib.rs, and never run in a circle."""

import graphlib
import re
import sys
from pathlib import Path

Name = tuple[str, ...]

SOURCE = Path(__file__).parent.parent / "src"
USE = re.compile(r"(pub(?:\([a-z: ]*\))? )?use ([^;<]*);")


def module_of(path: Path) -> Name:
    parts = path.relative_to(SOURCE).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


def code_of(path: Path) -> str:
    """Without comments and tests."""
    return re.sub(r"//.*|use super::\*;", "", path.read_text().split("#[cfg(test)]\nmod tests {")[0])


FILES = {module_of(path): code_of(path) for path in SOURCE.rglob("*.rs") if not {"faults", "tests.rs"} & set(path.parts)}


def paths_in(tree: str) -> list[str]:
    """`a::{b, c::{d, e}}` as `a::b`, `a::c::d` and `a::c::e`."""
    while innermost := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        prefix, items = innermost.groups()
        tree = tree.replace(innermost[0], ",".join(prefix + item.strip() for item in items.split(",") if item.strip()))
    return [path.split(" as ")[0].strip().removesuffix("::self") for path in tree.split(",")]


def absolute(module: Name, path: str) -> Name | None:
    """None for another crate's."""
    parts = tuple(path.split("::"))
    if parts[0] == "crate":
        return parts[1:]
    ups = parts.count("super")
    return module[: len(module) - ups] + parts[ups:] if ups or (*module, parts[0]) in FILES else None


ALIASES: dict[Name, Name] = {}
USED: dict[Name, list[Name]] = {module: [] for module in FILES}
for module, code in FILES.items():
    body = re.sub(r"mod \w+;|pub\(in [\w:]+\)", "", USE.sub("", code))
    for is_public, tree in USE.findall(code):
        for name in filter(None, (absolute(module, path) for path in paths_in(tree))):
            ALIASES[(*module, name[-1])] = name
            if not is_public or re.search(rf"\b{re.escape(name[-1])}\b", body):
                USED[module].append(name)
    USED[module] += filter(None, (absolute(module, path) for path in re.findall(r"(?<![\w:$])\w+(?:::\w+)+", body)))


def file_of(name: Name) -> Name:
    """The module that defines a name, through any re-exports."""
    length = max(length for length in range(len(name) + 1) if name[:length] in FILES)
    item = name[: length + 1]
    return file_of(ALIASES[item]) if len(item) > length and ALIASES.get(item, item) != item else name[:length]


IMPORTS = {module: {file_of(name) for name in names} - {module} for module, names in USED.items()}
LAYERS = re.findall(r"^mod (\w+);", FILES[()], re.MULTILINE)
for module, imported in IMPORTS.items():
    for other in imported:
        if module and other and module[0] in LAYERS and LAYERS.index(other[0]) > LAYERS.index(module[0]):
            sys.exit(f"{'/'.join(module)} imports {'/'.join(other)}, which is below it in lib.rs")
try:
    graphlib.TopologicalSorter(IMPORTS).prepare()
except graphlib.CycleError as error:
    sys.exit("these files import each other: " + ", ".join("/".join(module) for module in error.args[1]))
