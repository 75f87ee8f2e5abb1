"""The code in the docs, docstrings, examples and notebooks runs."""

import doctest
import inspect
import re
import runpy
import subprocess
import sys
from functools import partial

import numpy as np
import pymc as pm
import pytest

import pymc_alloc as pma
from tests.support.data import ROOT

PUBLIC = {name: getattr(pma, name) for name in [*pma.__all__, "Clusterer"] if name != "datasets"}
PUBLIC |= {f"datasets.{name}": getattr(pma.datasets, name) for name in pma.datasets.__all__}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_that_runs(name, galaxy_fit):
    names = {"np": np, "pm": pm, "pma": pma, "idata": galaxy_fit.copy()}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, 0)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted > 0
    assert result.failed == 0


def test_the_interface_page_lists_every_public_name():
    page = (ROOT / "docs" / "interface.md").read_text()
    assert [name for name in PUBLIC if f"`{name}" not in page] == []


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs_and_its_links_lead_somewhere(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pm, "sample", partial(pm.sample, draws=60, tune=60, chains=2, cores=1))
    monkeypatch.setattr(pma, "sample", partial(pma.sample, draws=200, tune=60, chains=2, sweeps=20))
    monkeypatch.setattr(pma, "Clusterer", partial(pma.Clusterer, draws=50, tune=20, chains=1))
    text, names = page.read_text(), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, names)
    links = re.findall(r"\]\(([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_galaxy_example(monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / "galaxy.py"), run_name="__main__")
    assert re.search(r"\n5 +0\.3\d\d.*ESS of k: \d{4}", capsys.readouterr().out, re.DOTALL)
    assert (tmp_path / "galaxy_trace.png").exists()


@pytest.mark.long
def test_the_simulation_study_resumes(tmp_path):
    from examples.simulation_study import MIXTURES

    path = tmp_path / "study.csv"
    done = "".join(f"{name},50,0,1,1,0.9,True\n" for name in MIXTURES.split()[1:])
    path.write_text(f"mixture,n,sample,true_k,mode,p_true,healthy\n{done}")
    command = [sys.executable, ROOT / "examples" / "simulation_study.py", "--output", path]
    output = subprocess.check_output([*command, "--sizes", "50", "--samples", "1"], text=True)
    assert "14 data sets are done and 1 are left" in output
    assert path.read_text().splitlines()[-1].startswith("gaussian,50,0,1,")


@pytest.mark.long
@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "examples").glob("*.ipynb")))
def test_notebook(name, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    def shown(notebook):
        return sum(bool(cell.get("outputs")) for cell in notebook.cells)

    monkeypatch.setenv("PYMC_ALLOC_DRAWS", "100")
    monkeypatch.delenv("MPLBACKEND")  # So that pictures count as outputs.
    notebook = nbformat.read(ROOT / "examples" / f"{name}.ipynb", 4)
    assert shown(notebook) >= 4
    assert shown(NotebookClient(notebook, timeout=600).execute()) >= 4
