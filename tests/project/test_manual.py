"""The commands and examples that the README and the docs show."""

import io
import json
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from eigencut.config.load import load_config
from eigencut.config.model import Config
from eigencut.config.types import Section

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
# These need a server or a stored graph, and have tests of their own.
ELSEWHERE = ("eigencut schedule", "tcp://", "s3://")


def blocks(page, language):
    tokens = MarkdownIt().parse(page.read_text("utf-8"))
    return [token.content for token in tokens if token.type == "fence" and token.info == language]


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    lines = [line for line in lines if not any(mark in line for mark in ELSEWHERE)]
    # Brackets mark what is optional.
    return [
        re.sub(r" \[.*\]", "", line)
        for line in lines
        if line.startswith(("eigencut ", "printf ", "python configs/"))
    ]


@pytest.fixture
def newcomer(eigencut):
    """A folder with the examples, and the karate club as the reader's own graph and result."""
    shutil.copytree(ROOT / "configs", "configs")
    shutil.copy("configs/graphs/karate.csv", "edges.csv")
    assert eigencut("cluster", "edges.csv", "-k", 2).status == 0
    return eigencut


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if commands(page) and page != TUTORIAL],
    ids=lambda page: page.name,
)
def test_the_commands_run(newcomer, page):
    for text in blocks(page, "yaml"):
        if name := re.match(r"# (\S+\.yaml)\n", text):
            Path(name[1]).parent.mkdir(exist_ok=True)
            Path(name[1]).write_text(text)
    for command in commands(page):
        if command.startswith("printf "):
            subprocess.run(command, shell=True, check=True)
            continue
        if command.startswith("python "):
            subprocess.run([sys.executable, *shlex.split(command, comments=True)[1:]], check=True)
            continue
        finished = newcomer(*shlex.split(command, comments=True)[1:])
        assert finished.status == 0, (command, finished.err)
    if page.stem == "nightly":
        assert blocks(page, "csv") == [Path("example/results/2026-03-07/lineage.csv").read_text()]


def test_the_tutorial_shows_what_its_commands_print_in_an_empty_folder(eigencut):
    printed, names = [], {}
    for token in MarkdownIt().parse(TUTORIAL.read_text("utf-8")):
        if token.info == "python":
            with redirect_stdout(io.StringIO()) as output:
                exec(token.content, names)
            printed = output.getvalue().splitlines()
            continue
        for line in token.content.splitlines() if token.type == "fence" else ():
            if token.info == "text":
                assert line in printed
            elif line.startswith("eigencut "):
                finished = eigencut(*shlex.split(line)[1:])
                assert finished.status == 0, finished.err
                printed = finished.out.replace(f"{Path.cwd()}/", "").splitlines()
            else:
                subprocess.run(line, shell=True, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cluster", "run", "inspect", "score", "draw", "sweep", "export"])
def test_the_example_in_each_help_runs(newcomer, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "200")
    Path("edges.csv").write_text(
        "source,target,rating\n" + "".join(f"{n},{n + 1},2\n" for n in range(33))
    )
    example = re.search(r"Example: eigencut (.*)", newcomer(name, "--help").out)[1]
    assert newcomer(*shlex.split(example)).status == 0


@pytest.mark.slow
@pytest.mark.parametrize("code", blocks(ROOT / "docs/python.md", "python"))
def test_the_python_examples_hold(newcomer, code):
    exec(code, {})


def test_the_whole_configs_are_valid(tmp_path):
    configs = [text for page in PAGES for text in blocks(page, "yaml") if "\nk: " in text]
    assert configs
    for text in configs:
        (tmp_path / "job.yaml").write_text(text)
        assert load_config(tmp_path / "job.yaml").k >= 2


def test_the_readme_shows_the_first_commands_real_output(newcomer):
    shown = blocks(PAGES[0], "text")[0].splitlines()[:-1]
    assert newcomer(*commands(PAGES[0])[0].split()[1:]).out.splitlines()[:-1] == shown


def test_the_example_of_an_input_means_what_the_page_says(eigencut):
    Path("edges.csv").write_text(blocks(ROOT / "docs/inputs.md", "csv")[0])
    read = json.loads(eigencut("inspect", "edges.csv", "--json").out)
    assert [read[key] for key in ("nodes", "edges", "min_weight", "max_weight")] == [3, 2, 2, 4]


def test_the_manual_can_be_read_at_one_go():
    assert sum(len(page.read_text("utf-8").split()) for page in PAGES) < 18_000


def test_every_config_key_and_summary_field_is_documented(newcomer):
    def keys(model, prefix=""):
        for name, field in model.model_fields.items():
            kinds = getattr(field.annotation, "__args__", [field.annotation])
            sections = [
                kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)
            ]
            yield from keys(sections[0], f"{prefix}{name}.") if sections else [prefix + name]

    manual = {page.stem: page.read_text("utf-8") for page in PAGES}
    for key in keys(Config):
        section, _, name = key.partition(".")
        if section in ("input", "points"):
            table = manual["inputs"].split(f"| key under `{section}` |")[1].split("\n\n")[0]
            assert f"`{name}`" in table, key
        else:
            assert f"`{key}`" in manual["configuration"], key
    for field in json.loads(Path("results/summary.json").read_text()):
        assert f"`{field}`" in manual["commands"], field


@pytest.mark.parametrize("name", ["docs/architecture.md", "docs/method.md", "CONTRIBUTING.md"])
def test_the_source_files_that_are_named_exist(name):
    paths = re.findall(r"`([\w/]+\.py)`", (ROOT / name).read_text("utf-8"))
    assert paths
    assert [path for path in paths if not (ROOT / "pipeline/eigencut" / path).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
    for picture in re.findall('<img src="(.*?)"', page.read_text("utf-8")):
        assert (page.parent / picture).exists(), picture
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text("utf-8")):
        headings = re.findall("^#+ (.*)", (page.parent / (target or page)).read_text("utf-8"), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text("utf-8")
