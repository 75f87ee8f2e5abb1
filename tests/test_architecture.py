"""Imports point one way, in the order that the architecture page gives."""

import re
from graphlib import TopologicalSorter

from pymc_alloc.compiled.sources import SOURCES, imported_by
from pymc_alloc.families.base import REGISTRY
from tests.support.data import ROOT


def test_no_folder_imports_one_above_it():
    page = (ROOT / "docs" / "architecture.md").read_text()
    order = re.findall(r"^\| `(\w+)/` \|", page, re.MULTILINE)
    package = ROOT / "pymc_alloc"
    assert sorted(order) == sorted(path.parent.name for path in package.glob("*/__init__.py"))
    for position, folder in enumerate(order):
        for path in (package / folder).rglob("*.py"):
            used = re.findall(r"^from pymc_alloc\.(\w+)", path.read_text(), re.MULTILINE)
            assert not set(used) & set(order[:position]), path


def test_no_modules_import_each_other_in_a_circle_even_for_their_types():
    imports = {module: imported_by(module) - {module} for module in SOURCES}
    assert len(list(TopologicalSorter(imports).static_order())) == len(SOURCES)


def test_only_the_families_ask_for_a_familys_class():
    kinds = "|".join(key for key in REGISTRY if not key.startswith("user."))
    asking = rf"(isinstance|issubclass)\(.*, .*\b({kinds})\b|\) (is|in) \(?({kinds})\b"
    for path in (ROOT / "pymc_alloc").rglob("*.py"):
        code = re.sub(r'(?s)""".*?"""|".*?"', "", path.read_text())
        assert "families" in path.parts or not re.search(asking, code), path


def test_the_core_needs_no_pymc_and_the_reference_no_collapsed_move():
    for path in (ROOT / "pymc_alloc" / "core").rglob("*.py"):
        libraries = re.findall(r"^(?:from|import) (\w+)", path.read_text(), re.MULTILINE)
        assert not set(libraries) & {"pymc", "pytensor", "scipy", "pandas", "xarray"}, path
    for path in (ROOT / "pymc_alloc" / "reference").glob("*.py"):
        assert not re.search(r"core\.moves|log_marginal", path.read_text()), path
