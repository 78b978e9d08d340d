"""The examples run, and the links lead somewhere."""

import os
import re
import runpy
import shlex
import shutil
from importlib.util import find_spec

import nbformat
import pytest
from nbclient import NotebookClient

from helpers import ROOT, python
from leo_nbiot_agents.baselines import constant_search
from leo_nbiot_experiments.reproduce.example import EXAMPLE

GUIDES = ("training", "schedulers", "missions", "evaluating", "benchmark", "extending", "libraries")
GUIDES += ("mission-env", "scenarios")
PACKAGES = ("leo_nbiot_env", "agents", "experiments")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("gymnasium_loop", "throughput_kbps"),
        ("plain_sb3", "mine.npz"),
        ("multi_objective", "["),
        ("own_agents", "MostBits"),
        ("cleanrl_style", "update 2"),
        ("shared_policy", "best constant"),
        ("own_env", "Paid by its own reward"),
        ("extending", "delivered_share"),
    ],
)
def test_the_examples_run(name, printed, tmp_path, monkeypatch, capsys):
    if name == "shared_policy":
        pytest.importorskip("supersuit")
    monkeypatch.setattr("sys.argv", [name, "1"])
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / f"docs/examples/{name}.py"), run_name="__main__")
    assert printed in capsys.readouterr().out


def test_every_example_loads_the_package_itself():
    """Above, the ids are registered already. In a script that is run alone they are not."""
    examples = list((ROOT / "docs/examples").glob("*.py"))
    loads = re.compile(r'^(from|import) leo_nbiot_|"leo_nbiot_env:', re.MULTILINE)
    assert examples
    assert [one.name for one in examples if not loads.search(one.read_text("utf-8"))] == []


@pytest.mark.parametrize("library", ["torchrl", "tianshou", "minari", "morl_baselines"])
def test_the_examples_of_optional_libraries_run(library, tmp_path):
    if not find_spec(library):
        pytest.skip(f"{library} is not installed")
    variables = {**os.environ, "MINARI_DATASETS_PATH": str(tmp_path)}
    result = python(ROOT / f"docs/examples/with_{library}.py", cwd=tmp_path, env=variables)
    assert result.returncode == 0, result.stderr


def test_the_page_on_extending_shows_the_example_that_is_run():
    page, example = (ROOT / "docs" / name for name in ("extending.md", "examples/extending.py"))
    blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    assert [block in example.read_text("utf-8") for block in blocks[1:]] == [True] * 2


def test_the_readme_shows_the_example_that_is_measured():
    assert EXAMPLE in (ROOT / "README.md").read_text("utf-8")


def test_every_link_in_the_docs_leads_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]
                assert anchor in anchors, f"{page.name}: {path}#{anchor}"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", ["../README", *GUIDES])
def test_the_quick_blocks_of_a_guide_run_as_written(page, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(constant_search, "SEARCH_SEEDS", constant_search.SEARCH_SEEDS[:1])
    shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    text, names = (ROOT / f"docs/{page}.md").read_text("utf-8"), {}
    blocks = re.findall(r"(?<!<!-- slow -->\n)^```(python|sh|toml)\n(.*?)^```", text, re.S | re.M)
    assert blocks
    for language, block in blocks:
        if language == "python":
            exec(re.sub(r"learn\((\d+_000|2560)\)", "learn(128)", block), names)
        elif language == "toml":
            (file := tmp_path / "docs/examples/block.toml").write_text(block)
            assert cli("scenario check", file)[0] == 0
        else:
            for line in block.replace("\\\n", " ").splitlines():
                program, command, *words = shlex.split(line, comments=True)
                code, out, _ = cli(command, *words)
                assert (program, code) == ("leo-nbiot", 0)
                assert max(map(len, out.splitlines())) <= 100


def test_the_tutorial_runs_from_top_to_bottom(tmp_path):
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", 4)
    shorter = {"learn(2560)": "learn(128)", "range(11, 31)": "range(11, 13)"}
    for whole, short in shorter.items():
        (cell,) = [cell for cell in notebook.cells if whole in cell.source]
        cell.source = cell.source.replace(whole, short)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert "best-weights" in "".join(one.get("text", "") for one in notebook.cells[9].outputs)


def test_the_pages_that_the_source_names_exist():
    sources = [path for top in PACKAGES for path in (ROOT / top).rglob("*.py")]
    pages = {
        page for path in sources for page in re.findall(r"docs/\S+\.md", path.read_text("utf-8"))
    }
    assert pages
    assert [page for page in pages if not (ROOT / page).exists()] == []
