"""What the pages name exists: links, files, commands and flags."""

import re

import pytest
from typer.main import get_command

from matchstream.cli._commands import app
from tests.docs.pages import BLOCKS, GUIDES, PAGES, anchors_in, blocks, blocks_in, links_in, name_of, spans_in
from tests.docs.unrun import check_unrun, is_unrun
from tests.support.cli import ROOT

MAIN = get_command(app)
each_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


def flags_of(command):
    names = (name for each in command.params for name in (*each.opts, *each.secondary_opts))
    return {name for name in names if name.startswith("--")}


def flags_in(text):
    return set(re.findall(r"(?<![\w#-])--[a-z][a-z-]*", text))


FLAGS = set().union(*map(flags_of, [MAIN, *MAIN.commands.values()]))


def test_every_block_is_of_a_kind_that_is_tested():
    tested = {True: ("sh", "python", "text"), False: ("sh", "python", "json")}
    others = [(str(block), block.kind) for block in BLOCKS if block.kind not in tested[block.page in GUIDES]]
    assert others == [
        ("docs/architecture.md#architecture", "mermaid"),
        ("docs/cli.md#the-command-line", "text"),
    ]


def test_no_form_of_block_is_overlooked():
    text = (
        "# A\n\n```\n# a\n```\n\n~~~toml\nb\n~~~\n\n    c\n\n## B\n\n- d\n  ```sh\n  e\n  ```\n\n```sh\nf\n"
    )
    assert [(block.heading, block.kind, block.code) for block in blocks_in(text)] == [
        ("A", "", "# a\n"),
        ("A", "toml", "b\n"),
        ("A", "indented", "c\n"),
        ("B", "sh", "e\n"),
        ("B", "sh", "f\n"),
    ]


def test_the_synopsis_has_each_command_with_its_arguments_and_flags():
    (synopsis,) = blocks("text")
    usages = dict(re.findall(r"^matchstream (\S+) ?(.*)$", synopsis.code, re.M))
    assert len(usages) == len(synopsis.code.splitlines())
    assert usages.keys() == MAIN.commands.keys() | flags_of(MAIN)
    for name, command in MAIN.commands.items():
        usage = usages[name].replace("kafka://HOST:PORT/TOPIC", "URL")
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        shown = re.split(r"\[(?![A-Z])|--", usage)[0].split()
        forms = ["{}" if each.required else "[{}]" for each in arguments]
        names = [each.metavar + "..." * (each.nargs == -1) for each in arguments]
        assert shown == list(map(str.format, forms, names))
        assert flags_in(usage) <= flags_of(command)
        assert ("[options]" in usage) == bool(flags_of(command) - flags_in(usage) - {"--log-format"})


def test_every_flag_is_in_the_reference():
    missing = FLAGS - flags_in((ROOT / "docs" / "cli.md").read_text())
    assert {flag for flag in missing if not flag.startswith("--no-")} == set()


@each_page
def test_code_in_the_prose_names_what_exists(page):
    spans = spans_in(page.read_text())
    for span in spans:
        if is_unrun(span) and " " in span and span != "python -m":
            check_unrun(span)
    flags = set().union(*(flags_in(span) for span in spans if span.startswith(("--", "matchstream "))))
    assert flags - {"--no-", "--help"} <= FLAGS
    folders = "matchstream|pipeline|consumers|state|tests|deploy|benchmarks|examples|docs"
    paths = [span for span in spans if re.fullmatch(rf"({folders})/[a-z\d_./-]*", span)]
    assert [path for path in paths if not (ROOT / path).exists()] == []


@each_page
def test_every_relative_link_resolves(page):
    def resolves(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors_in(target.read_text()))

    assert [link for link in links_in(page.read_text()) if "://" not in link and not resolves(link)] == []


def test_the_readme_leads_to_every_page():
    readme, *others = PAGES
    assert set(map(name_of, others)) <= set(links_in(readme.read_text()))
