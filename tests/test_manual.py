"""Every command and snippet of the manual is run, page by page, in an empty folder."""

import re
import shlex
import textwrap
import tomllib
import warnings
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import epigrid as eg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC_DATA = {path.name: path for path in (ROOT.parent / "shared/data").glob("*/**/*")}
DATA_NAMES = re.compile(
    r"gin_ppp|France_country|france_communes|NY_co|spf_covid|ecdc_COVID|time_series_covid|Ebola_outbreak|_1978_"
    r"|flu_2009|target-hospital"
)
BLOCK = re.compile(r"^ *```(\w+)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
RUNNABLE = [page for page in PAGES if re.search("```(toml|python|console)", page.read_text("utf-8"))]


@pytest.fixture(autouse=True)
def _coarse_figures(monkeypatch):
    """Figures are laid out, drawn and written, with fewer pixels: no test here looks at them."""
    save = Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **keys: save(figure, path, **keys | {"dpi": 50}))


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_a_page_runs(page, cli):
    blocks = [(kind, textwrap.dedent(code)) for kind, code in BLOCK.findall(page.read_text("utf-8"))]
    if not PUBLIC_DATA and any(DATA_NAMES.search(code) for _, code in blocks):
        pytest.skip("../shared/data is absent: this page uses public files that are not part of the project")
    for name, path in PUBLIC_DATA.items():
        Path(name).symlink_to(path)
    names = {"__name__": "manual"}
    for kind, code in blocks:
        assert kind in ("toml", "python", "console", "sh", "text", "csv", "json")
        if kind == "toml":
            if named := re.match(r"# (\S+\.toml)\n", code):
                Path(named[1]).write_text(code, encoding="utf-8")
            if {"world", "disease"} <= tomllib.loads(code).keys():
                assert eg.load(named[1]).states if named else eg.loads(code).states
        elif kind == "python":
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", eg.EpigridWarning)
                exec(compile(code, page.name, "exec"), names)
        elif kind == "console":
            for line in re.findall(r"^\$ (.*)", code.replace("\\\n", " "), re.MULTILINE):
                program, *arguments = shlex.split(line, comments=True)
                assert program == "epigrid", line
                cli(*arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text("utf-8")


def test_the_references_name_every_export_and_every_flag():
    from typer.main import get_command

    from epigrid.cli import app

    api, commands = ((ROOT / "docs" / name).read_text("utf-8") for name in ("python.md", "commands.md"))
    assert [name for name in eg.__all__ if f"`{name}" not in api] == []
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    for verb, command in get_command(app).commands.items():
        assert f"`epigrid {verb}" in commands
        assert [
            flag for option in command.params for flag in option.opts if flag[0] == "-" and flag not in manual
        ] == []
