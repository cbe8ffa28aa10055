"""The manual agrees with the product."""

import re
import shlex

import pytest
from pydantic import BaseModel
from typer.main import get_command

from bridge.site import Site, load_site
from bridge.site.validation import _models_in
from bridge.site.validation import keys_of as fields_of
from controller.core import Controller
from controller.laws.registry import settings_tables
from rampctl.cli.main import COMMANDS, build_app
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_every_command_shown_has_the_options_shown():
    commands = get_command(build_app(list(COMMANDS))).commands
    text = "\n".join(block for page in PAGES for block in blocks(page, "(?:sh|console)")).replace("\\\n", " ")
    shown = [
        shlex.split(line, comments=True) for line in re.findall(r"^(?:\$ )?rampctl (\w[^|&;\n]*)", text, re.M)
    ]
    for name, *words in shown:
        known = {flag for option in commands[name].params for flag in option.opts + option.secondary_opts}
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= known, (name, words)
    assert {name for name, *_ in shown} == set(COMMANDS)


def keys_of(model: type[BaseModel]):
    for key, field in fields_of(model).items():
        inner = list(_models_in(field.annotation))
        yield from (name for each in inner for name in keys_of(each)) if inner else [key]


def test_every_site_key_is_in_the_manual():
    of_laws = [key for table in settings_tables().values() for key in keys_of(table)]
    text = "".join(page.read_text() for page in PAGES)
    assert [
        key for key in (*keys_of(Site), *of_laws) if not re.search(rf"[`.]{key}[`\]]|\b{key} =", text)
    ] == []


def test_the_manuals_site_file_can_be_controlled(tmp_path):
    (tmp_path / "site.toml").write_text(blocks(ROOT / "docs" / "site-file.md", "toml")[0])
    assert Controller(load_site(tmp_path / "site.toml").for_controller()).site.id == "main-street"


def test_the_manuals_python_runs(capsys):
    exec(blocks(ROOT / "docs" / "development.md", "python")[0], {})
    assert 100 < float(capsys.readouterr().out) < 100 + 1000 / 8 + 1000 / 24
