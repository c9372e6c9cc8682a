"""Fuzzes targets side by side with Atheris: `python -m tests.fuzz.campaign SECONDS [TARGET...]`.

A target is a module with `seeds()`, and `check(data, folder)`, which raises at a fault. The first input
that fails in each distinct way is saved under .cache/fuzz/TARGET/findings, and the run goes on. Copy it
to tests/fuzz/findings/TARGET to make it a test.
"""

import hashlib
import importlib
import os
import re
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path

TARGETS = (
    "text",
    "json",
    "times",
    "matrix",
    "matrix_market",
    "packed",
    "changes",
    "schemas",
    "fetch",
    "snapshot",
    "certificate",
)
WORK = Path(".cache/fuzz")
_HANG_SECONDS = 120  # leaves time for a kernel to compile


def load(name):
    return importlib.import_module(f"tests.fuzz.{name}_target")


def _fuzz(name, seconds):
    import atheris

    corpus, findings, seen = WORK / name / "corpus", WORK / name / "findings", set()
    target = load(name)
    with tempfile.TemporaryDirectory() as scratch:
        for number, seed in enumerate(target.seeds()):
            (corpus / f"seed-{number}").write_bytes(seed)
            target.check(seed, Path(scratch))  # loads the kernels, which must not see instrumented code
    _instrument(atheris, target.INSTRUMENTED)
    scratch = WORK / name / "scratch"

    def check(data):
        try:
            target.check(data, scratch)
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            kind = f"{type(error).__name__}-{Path(frame.filename).stem}-{frame.lineno}"
            if kind not in seen:
                seen.add(kind)
                (findings / f"{kind}-{hashlib.sha256(data).hexdigest()[:6]}").write_bytes(data)
                traceback.print_exc()

    flags = [f"-max_total_time={seconds}", f"-timeout={_HANG_SECONDS}", f"-artifact_prefix={findings}/"]
    flags += [f"-max_len={target.MAX_BYTES}", "-len_control=0", "-print_final_stats=1"]
    atheris.Setup([name, str(corpus), *flags], check)
    atheris.Fuzz()


def _instrument(atheris, prefixes):
    """Trace the plain functions and methods of the modules whose names start so."""
    for name, module in list(sys.modules.items()):
        if name.startswith(prefixes):
            own = [value for value in vars(module).values() if getattr(value, "__module__", None) == name]
            members = [member for value in own if isinstance(value, type) for member in vars(value).values()]
            for function in own + members:
                if type(function) is type(load):
                    atheris.instrument_func(function)


def _start(name, seconds):
    for part in ("corpus", "findings", "scratch"):
        (WORK / name / part).mkdir(parents=True, exist_ok=True)
    with (WORK / name / "log").open("w") as log:
        command = [sys.executable, "-m", __spec__.name, "--child", name, seconds]
        return subprocess.Popen(command, stdout=log, stderr=log)


def _campaign(seconds, names):
    began, failed = time.monotonic(), False
    children = {name: _start(name, seconds) for name in names}
    for name, child in children.items():
        _, status, usage = os.wait4(child.pid, 0)
        runs = re.findall(r"executed_units: (\d+)", (WORK / name / "log").read_text(errors="replace"))
        findings = len(list((WORK / name / "findings").iterdir()))
        failed, cpu = failed or bool(status or findings), usage.ru_utime + usage.ru_stime
        print(
            f"{name}: {runs[-1] if runs else 0} executions, {cpu:.0f} CPU seconds, "
            f"{findings} findings{', ended early' if status else ''}; see {WORK / name / 'log'}"
        )
    print(f"{time.monotonic() - began:.0f} seconds in all")
    return int(failed)


if __name__ == "__main__":
    if sys.argv[1] == "--child":
        _fuzz(*sys.argv[2:])
    sys.exit(_campaign(sys.argv[1], sys.argv[2:] or TARGETS))
