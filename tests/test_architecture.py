"""Imports point one way, in the order that the architecture page gives."""

import re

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


def test_the_core_needs_no_pymc_and_the_reference_no_collapsed_move():
    for path in (ROOT / "pymc_alloc" / "core").rglob("*.py"):
        libraries = re.findall(r"^(?:from|import) (\w+)", path.read_text(), re.MULTILINE)
        assert not set(libraries) & {"pymc", "pytensor", "scipy", "pandas", "xarray"}, path
    for path in (ROOT / "pymc_alloc" / "reference").glob("*.py"):
        assert not re.search(r"core\.moves|log_marginal", path.read_text()), path
