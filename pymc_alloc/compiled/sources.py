"""Which of the package's files can shape a kernel's machine code.

A kernel reaches other code in two ways: through its module's names, and through the methods of
its arguments' classes. So it depends on those modules, and on all that they import.
"""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = "pymc_alloc"
DIGEST_LENGTH = 24

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(rf"^ *from ({PACKAGE}[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_DOTTED_NAME = re.compile(rf"\b{PACKAGE}(?:\.\w+)+")


def digest(content: str | bytes) -> str:
    """Return a short name that follows from the content alone."""
    data = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:DIGEST_LENGTH]


def _module_at(path: Path) -> str:
    parts = path.relative_to(_ROOT).with_suffix("").parts
    return ".".join((PACKAGE, *parts)).removesuffix(".__init__")


#: Read on import: the files may be upgraded under a process that still runs the old code.
#: It is empty in a zip, or with bytecode alone.
SOURCES = {_module_at(path): path.read_text("utf-8") for path in _ROOT.rglob("*.py")}
#: These teach Numba how to compile, and so bear on every kernel.
_PLUMBING = [module for module in SOURCES if module.startswith(f"{PACKAGE}.compiled.")]


def is_ours(module: str) -> bool:
    """Say whether a module is in this package."""
    return module.partition(".")[0] == PACKAGE


def modules_named_in(text: str) -> set[str]:
    """Return the modules of the package's classes that a text names in full."""
    found = set()
    for name in _DOTTED_NAME.findall(text):
        while name not in SOURCES:
            name = name.rpartition(".")[0]
        found.add(name)
    return found


@cache
def imported_by(module: str) -> set[str]:
    """Return the package's modules that one imports from, or imports whole."""
    found = set()
    for origin, names in _IMPORT.findall(SOURCES.get(module, "")):
        found |= {origin} | {f"{origin}.{name}" for name in re.findall(r"\w+", names)}
    return found & SOURCES.keys()


def reached_from(modules: Iterable[str]) -> set[str]:
    """Return these modules, the compiler's own, and all that they import in turn."""
    reached, waiting = set(), [*modules, *_PLUMBING]
    while waiting:
        if (module := waiting.pop()) not in reached:
            reached.add(module)
            waiting += imported_by(module)
    return reached


@cache
def _module_digest(module: str) -> str:
    return digest(module + SOURCES.get(module, ""))


def source_digest(modules: Iterable[str]) -> str:
    """Return a name that changes with any source that these modules reach."""
    return digest("".join(map(_module_digest, sorted(reached_from(modules)))))
