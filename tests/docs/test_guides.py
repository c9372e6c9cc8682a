"""The README, the tutorial and the how-to pages print what they show, with no file of the checkout."""

import csv
import re
from fractions import Fraction

import pytest

from pipeline.results import read_certificate
from tests.docs.guides import Reader, comparable, programs_of_the_checkout, steps_of
from tests.docs.pages import GUIDES, Block, commands_of
from tests.support.cli import ROOT


@pytest.fixture
def reader(tmp_path):
    (tmp_path / "work").mkdir()
    programs = programs_of_the_checkout(tmp_path / "bin")
    with Reader(tmp_path / "work", programs) as reader:
        yield reader
        reader.stop()


@pytest.mark.slow
@pytest.mark.parametrize("page", GUIDES)
def test_a_guide_prints_what_it_shows(page, reader):
    steps = steps_of(page)
    assert any(shown for _, shown in steps)
    for block, shown in steps:
        assert comparable(reader.run(block)) == comparable(shown), str(block)


def readme_row(label):
    (row,) = re.findall(rf"^\| {label} \|(.*)\|$", (ROOT / "README.md").read_text(), re.M)
    return [cell.strip() for cell in row.split("|")]


def test_the_readmes_prices_are_the_certificates_and_prove_its_answer(reader):
    (block,) = (block for block, _ in steps_of("README.md") if "matchstream solve" in block.code)
    reader.run(block)
    prices = dict(zip(readme_row("Person"), map(Fraction, readme_row("Price")), strict=True))
    total = prices.pop("Total")

    certificate = read_certificate(reader.folder / "result")
    stored = {certificate.names.id_of(at): price for at, price in enumerate(certificate.proof.prices)}
    assert stored == pytest.approx({name: float(price) for name, price in prices.items()}, abs=1e-9)

    def rows(name):
        return list(csv.reader((reader.folder / name).read_text().splitlines()))[1:]

    assert min(prices.values()) >= 0
    assert all(prices[driver] + prices[rider] >= Fraction(fare) for driver, rider, fare in rows("offers.csv"))
    assert sum(prices.values()) == total == sum(Fraction(row[2]) for row in rows("result/matching.csv"))


def test_a_here_document_is_kept_as_it_is_written():
    code = "cat > a <<'EOF'\n# b  c\n\nEOF\nmatchstream solve \\\n    a    # exit status 2\n"
    assert commands_of(Block("", "", "sh", code)) == [
        ("cat > a <<'EOF'", "", "# b  c\n\nEOF\n"),
        ("matchstream solve a", "exit status 2", ""),
    ]


def test_a_warning_counts_as_output_and_a_failure_fails(reader):
    costs = "cat > a.csv <<'EOF'\nu,v,cost\na,b,1\nEOF\nmatchstream solve a.csv\n"
    printed = reader.run(Block("", "", "sh", costs))
    assert "warning: " in printed and "pass 1:" not in printed
    with pytest.raises(AssertionError, match=r"absent\.csv"):
        reader.run(Block("", "", "sh", "matchstream solve absent.csv\n"))
