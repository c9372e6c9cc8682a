"""The built package, installed apart from the checkout and run beside a user's modules of our names."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from hatch_build import PRIVATE, PUBLIC, rewritten
from tests.support.cli import ROOT

USES_THE_LIBRARY = """
{before}
import matchstream
result = matchstream.solve("offers.csv", bipartite=True)
import consumers, pipeline, state
print(result.weight, result.certified, consumers.OWNER, pipeline.OWNER, state.OWNER, matchstream.__file__)
"""
IMPORTS_EVERY_MODULE = """
import importlib, pkgutil, sys, matchstream
for module in pkgutil.walk_packages(matchstream.__path__, "matchstream."):
    if module.name != "matchstream.__main__":
        importlib.import_module(module.name)
assert not {"consumers", "pipeline", "state"} & set(sys.modules)
from matchstream._consumers import ids
from matchstream._state import kernels
print(*kernels._sources(kernels.Path(ids.__file__))[0], sep="\\n")
"""


def output(*command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the sdist, which must therefore hold all that the build needs."""
    folder = tmp_path_factory.mktemp("dist")
    output(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def site(wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    output(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", folder, wheel)
    return folder


@pytest.fixture
def as_user(site, tmp_path):
    """Runs a command where the user's modules come first, then the wheel, then this environment."""
    for name in PRIVATE:
        (tmp_path / f"{name}.py").write_text(f"OWNER = 'my-{name}'\n")
    (tmp_path / "offers.csv").write_text("a,x,5\na,y,4\nb,x,4\n")
    variables = {"NUMBA_CACHE_DIR": str(ROOT / ".cache" / "kernels"), **os.environ}
    variables["PYTHONPATH"] = os.pathsep.join([str(tmp_path), str(site)])
    return lambda *command: output(*command, cwd=tmp_path, env=variables)


@pytest.mark.slow
class TestInstalled:
    def test_the_wheel_has_one_name_and_every_file_line_for_line(self, wheel):
        expected = {
            f"{PUBLIC}/_" * (package != PUBLIC) + path.relative_to(ROOT).as_posix(): path.read_bytes()
            for package in (PUBLIC, *PRIVATE)
            for path in (ROOT / package).rglob("[!.]*")
            if path.is_file() and "__pycache__" not in path.parts
        }
        with zipfile.ZipFile(wheel) as archive:
            files = {name: archive.read(name) for name in archive.namelist() if ".dist-info/" not in name}
        for name in files:
            for package in PRIVATE:
                files[name] = files[name].replace(
                    f"from {PUBLIC}._{package}".encode(), b"from %b" % package.encode()
                )
        assert files == expected
        assert f"{PUBLIC}/py.typed" in files

    @pytest.mark.parametrize("before", ["", "import consumers, pipeline, state"])
    def test_the_library_and_the_users_modules_work_in_either_order(self, as_user, site, before):
        printed = as_user(sys.executable, "-c", USES_THE_LIBRARY.format(before=before))
        assert printed == f"8.0 True my-consumers my-pipeline my-state {site / PUBLIC / '__init__.py'}\n"

    def test_networkx_finds_the_backend(self, as_user):
        script = (
            "import networkx as nx;"
            "print(nx.bipartite.hopcroft_karp_matching(nx.path_graph(2), backend='matchstream'))"
        )
        assert as_user(sys.executable, "-c", script) == "{0: 1, 1: 0}\n"

    def test_every_module_imports_and_kernels_are_keyed_on_what_they_import(self, as_user, site):
        keyed = as_user(sys.executable, "-c", IMPORTS_EVERY_MODULE).splitlines()
        assert str(site / PUBLIC / "_state" / "kernels.py") in keyed
        assert all(path.startswith(f"{site / PUBLIC}/") for path in keyed)

    @pytest.mark.parametrize(
        "options", [[], pytest.param(["--ray", "local"], marks=pytest.mark.ray)], ids=str
    )
    def test_the_command_solves(self, as_user, site, options):
        printed = as_user(site / "bin" / PUBLIC, "solve", "offers.csv", "--bipartite", "--json", *options)
        assert json.loads(printed)["weight"] == 8

    def test_an_import_that_cannot_be_rewritten_fails_the_build(self, tmp_path):
        for name in ("pyproject.toml", "hatch_build.py", "README.md"):
            shutil.copy(ROOT / name, tmp_path)
        (tmp_path / "state").mkdir()
        (tmp_path / "state" / "odd.py").write_text("\nimport state.edges\n")
        command = [sys.executable, "-m", "hatchling", "build", "--target", "wheel"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 1
        assert "state/odd.py, line 2: the build cannot rename" in done.stderr


@pytest.mark.parametrize(
    "source",
    [
        "import state",
        "import os, state.edges as edges",
        "from . import edges",
        "from .edges import Edges",
        "from \\\n state import edges",
        "from state import \\\n edges",
        "if True: from state import edges",
        "from state import edges; from state import proof",
        "run(import_module, 'state.edges')",
        "patch('state.edges.Edges')",
        "importlib.import_module(f'state.{name}')",
        "files('state')",
    ],
)
def test_other_ways_to_name_our_modules_are_refused(source):
    with pytest.raises(ValueError, match=r"a\.py, line 1: the build cannot rename"):
        rewritten(source.encode(), "a.py", {"state", "state.edges"})


def test_only_imports_of_our_packages_are_rewritten():
    kept = '"""\nfrom state import x\n"""\nfrom statement import state\nopen("state.msgpack", "state")\n'
    source = kept + "def f():\n    from {}state.edges import (\n        state,\n    )\n"
    assert rewritten(source.format("").encode(), "a.py", {"state"}).decode() == source.format("matchstream._")
