"""The cache of compiled kernels, in real processes on a copy of the sources."""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import numba
import numpy as np
import pytest
from numba.core import caching, compiler, cpu, dispatcher, environment
from packaging.requirements import Requirement

from state.kernels import kernel
from tests.support.cli import ROOT

SOURCES = {
    "pipeline/__init__.py": "",
    "pipeline/rates.py": "RATE = 2\n",
    "pipeline/inner/__init__.py": "from pipeline import (  # (a comment)\n    rates,\n)\nRATE = rates.RATE\n",
    "pipeline/unrelated.py": "",
    "pipeline/shapes.py": "from collections import namedtuple\nPair = namedtuple('Pair', 'a b')\n",
    "pipeline/scaling.py": (
        "from pipeline.inner import RATE\nfrom state.kernels import kernel\n"
        "@kernel()\ndef scaled(x):\n    return RATE * x\n"
        "@kernel()\ndef first(pair):\n    return pair.a\n"
    ),
}
MAKING = (
    "import numpy as np\nfrom state.kernels import kernel\n"
    "@kernel()\ndef ones(size):\n    return np.ones(size)\n"
    "@kernel()\ndef total(size):\n    return ones(size).sum()\n"
)
PROGRAM = """
import json, os, pathlib, resource, signal, sys
import state
{before}
from pipeline import scaling, shapes
from state.kernels import on_first_compile
{after}
compiled = []
with on_first_compile(lambda: compiled.append(1)):
    print(json.dumps([{call}, bool(compiled)]))
"""
EDIT = "pathlib.Path('pipeline/rates.py').write_text('RATE = 30')"
COMPILED, CACHED = True, False


class Checkout:
    def __init__(self, folder, cache):
        self.folder, self.variables = folder, {"NUMBA_CACHE_DIR": str(cache)}
        shutil.copytree(ROOT / "state", folder / "state", ignore=shutil.ignore_patterns("__pycache__"))
        for name, text in SOURCES.items():
            self.write(name, text)

    def write(self, name, text):
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self.folder / name).write_text(text)

    def start(self, call="scaling.scaled(10)", before="", after=""):
        program = "import sys; sys.modules['scipy'] = None" + PROGRAM.format(**locals())
        command = [sys.executable, "-B", "-c", program]
        return subprocess.Popen(
            command, cwd=self.folder, env=os.environ | self.variables, stdout=subprocess.PIPE
        )

    def run(self, *call, **steps):
        return answer(self.start(*call, **steps))


def answer(child):
    printed, _ = child.communicate()
    assert child.returncode == 0
    return json.loads(printed)


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


@pytest.fixture
def checkout(tmp_path, cache):
    return Checkout(tmp_path / "one", cache)


@pytest.mark.slow
class TestInProcesses:
    def test_a_constant_from_another_file_is_never_stale(self, checkout):
        assert checkout.run() == [20, COMPILED]
        checkout.write("pipeline/unrelated.py", "RATE = 5\n")
        assert checkout.run() == [20, CACHED]
        checkout.write("pipeline/rates.py", "RATE = 3\n")
        assert checkout.run() == [30, COMPILED]

    @pytest.mark.parametrize(
        "steps", [{"before": f"import pipeline.rates; {EDIT}"}, {"after": EDIT}], ids=["before", "after"]
    )
    def test_an_upgrade_under_a_running_process_leaves_no_old_code_under_the_new_key(self, checkout, steps):
        assert checkout.run(**steps) == [20, COMPILED]
        assert checkout.run() == [300, COMPILED]

    def test_the_fields_of_an_argument_are_part_of_the_key(self, checkout):
        call = "scaling.first(shapes.Pair(1, 2))"
        assert checkout.run(call) == [1, COMPILED]
        checkout.write("pipeline/shapes.py", SOURCES["pipeline/shapes.py"].replace("a b", "b a"))
        assert checkout.run(call) == [2, COMPILED]

    def test_loading_a_kernel_sets_up_no_compiler_and_does_not_hinder_one(self, checkout):
        checkout.write("pipeline/making.py", MAKING)
        after = "from pipeline import making; from numba.core.runtime import rtsys"
        assert checkout.run("making.ones(2).tolist()", after=after) == [[1, 1], COMPILED]
        call = "[making.ones(1).tolist(), rtsys._init, 'numba.np.arrayobj' in sys.modules, making.total(4)]"
        assert checkout.run(call, after=after) == [[[1], False, False, 4], COMPILED]

    def test_releases_and_signatures_that_compile_at_once_share_a_folder(self, checkout, cache, tmp_path):
        other, twin = Checkout(tmp_path / "other", cache), Checkout(tmp_path / "twin", cache)
        other.write("pipeline/rates.py", "RATE = 3\n")
        children = [checkout.start(), checkout.start("scaling.scaled(0.25)"), other.start()]
        assert [answer(child) for child in children] == [[20, COMPILED], [0.5, COMPILED], [30, COMPILED]]
        assert twin.run("[scaling.scaled(10), scaling.scaled(0.25)]") == [[20, 0.5], CACHED]
        assert other.run() == [30, CACHED]

    def test_a_failed_write_or_a_damaged_file_costs_only_a_compile(self, checkout, cache):
        assert checkout.run(after="resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))") == [20, COMPILED]
        assert list(cache.glob("*/*")) == []
        assert checkout.run() == [20, COMPILED]
        (file,) = cache.glob("*/*")
        whole = file.read_bytes()
        file.write_bytes(whole[:500] + bytes(500) + whole[1000:])
        assert checkout.run() == [20, COMPILED]

    def test_with_no_writable_folder_a_private_one_is_used_and_removed(self, checkout, cache, tmp_path):
        for path in (cache, checkout.folder / "state/__pycache__", tmp_path / "home"):
            path.touch()  # a file in the way stops root too
        (scratch := tmp_path / "scratch").mkdir()
        home = str(tmp_path / "home")
        checkout.variables |= {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(scratch)}
        modes = "[f.parent.stat().st_mode & 0o777 for f in pathlib.Path(os.environ['TMPDIR']).glob('*/*')]"
        assert checkout.run(f"[scaling.scaled(10), {modes}]") == [[20, [0o700]], COMPILED]
        assert list(scratch.iterdir()) == []


def test_numba_still_has_the_private_parts_that_the_cache_uses():
    """If this fails, read Numba's own cache again before raising the bound on its version."""
    used = set(re.findall(r"self\._cache\.(\w+)", inspect.getsource(dispatcher)))
    assert {"load_overload", "save_overload"} <= used <= set(dir(caching.NullCache))
    own = inspect.getsource(caching.CompileResultCacheImpl)
    for call in ("cres._reduce()", "._rebuild(target_context, *payload)", "library.has_dynamic_globals"):
        assert call in own
    assert "library.add_linking_library(rtsys.library)" in inspect.getsource(cpu.CPUContext.post_lowering)
    assert [*inspect.signature(environment._rebuild_env).parameters] == ["modname", "consts", "env_name"]
    assert "codegen.magic_tuple()" in inspect.getsource(caching.Cache)
    assert len(inspect.signature(compiler.CompileResult._rebuild).parameters) == 10
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (versions,) = [each.specifier for each in map(Requirement, needed) if each.name == "numba"]
    assert numba.__version__ in versions
    assert f"0.{numba.version_info.minor + 1}" not in versions


def test_a_kernel_that_says_it_allocates_nothing_cannot():
    size = 3
    with pytest.raises(numba.NumbaError, match="NRT"):
        kernel(allocates=False)(lambda: np.empty(size).size)()


def test_no_other_module_imports_numba():
    importers = [
        path.relative_to(ROOT).as_posix()
        for package in ("matchstream", "pipeline", "consumers", "state")
        for path in (ROOT / package).rglob("*.py")
        if re.search(r"^\s*(from|import) (numba|llvmlite)", path.read_text(), re.MULTILINE)
    ]
    assert importers == ["state/kernels.py"]
