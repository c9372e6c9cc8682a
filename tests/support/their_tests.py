"""Runs another library's installed tests on our functions. In the child, this module is a pytest plugin."""

import json
import subprocess
import sys
from pathlib import Path

from tests.support.cli import environment

_REPORT = "report.json"
_calls, _tests = [], {}


def run(files, folder, **variables):
    """By test: the `outcomes` of its three phases, and its `calls` to us, each a name or "declined"."""
    (folder / "pytest.ini").write_text("[pytest]\n")
    options = ["-q", "-c", "pytest.ini", "-p", __name__, "-p", "no:cacheprovider", "--import-mode=importlib"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *options, *map(str, files)],
        cwd=folder,
        env=environment(PYTEST_DISABLE_PLUGIN_AUTOLOAD="1", PYTEST_ADDOPTS="", **variables),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads((folder / _REPORT).read_text())


def _noted(function):
    def call(*arguments, **keywords):
        _calls.append(function.__name__)
        try:
            return function(*arguments, **keywords)
        except NotImplementedError:
            _calls.append("declined")
            raise

    return call


def pytest_configure():
    import scipy.optimize

    import matchstream
    from matchstream._networkx import FUNCTIONS, matchings

    scipy.optimize.linear_sum_assignment = _noted(matchstream.linear_sum_assignment)
    for name in FUNCTIONS:
        setattr(matchings, name, _noted(getattr(matchings, name)))


def pytest_runtest_logreport(report):
    test = _tests.setdefault(report.nodeid, {"outcomes": [], "calls": []})
    test["outcomes"].append("xfailed" if hasattr(report, "wasxfail") else report.outcome)
    test["calls"] += _calls
    _calls.clear()


def pytest_sessionfinish():
    Path(_REPORT).write_text(json.dumps(_tests))
