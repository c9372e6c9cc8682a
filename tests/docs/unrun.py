"""Checks for the commands that a test cannot run: what each one names must exist."""

import re
import shlex
import subprocess
import tomllib
from importlib.util import find_spec
from pathlib import Path

import yaml

from tests.deploy.stack import POD, SERVICES, read_yaml
from tests.support.cli import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def is_unrun(line):
    return bool(re.match(r"(make|pip|docker|kubectl|python -m (benchmarks|tests)\.\S+)( |$)", line))


def check_unrun(line, earlier=()):
    """`earlier` are the lines before it in its block."""
    match shlex.split(line):
        case ["make", *words]:
            _make(words)
        case ["pip", "wheel", "--no-deps", "--wheel-dir", _, "."]:
            assert (ROOT / "pyproject.toml").is_file()
        case ["pip", "install", wheel] if wheel.endswith(".whl"):
            folder, _, name = wheel.rpartition("/")
            assert any(f"--wheel-dir {folder} " in each for each in earlier), f"{wheel} was not built"
            assert name == f"{PROJECT['name']}-{PROJECT['version']}-py3-none-any.whl", line
        case ["pip", "install", what]:
            found = re.fullmatch(r"\.(?:\[(.+)\])?|(?:matchstream\[(.+)\] @ )?git\+URL", what)
            assert found, f"install from the repository, not by name: {line}"
            extras = found[1] or found[2]
            assert not extras or set(extras.split(",")) <= PROJECT["optional-dependencies"].keys(), line
        case ["python", "-m", module, *words]:
            _module(module, words)
        case ["docker", "compose", "up", "--build"]:
            assert any("build" in service for service in SERVICES.values())
        case ["docker", "build", "--file", file, "--tag", tag, "."]:
            assert (ROOT / file).is_file(), line
            manifests = "".join(path.read_text() for path in (ROOT / "deploy").rglob("*.yaml"))
            assert tag.removeprefix("REGISTRY/") in manifests, f"no manifest uses {tag}"
            assert tag.endswith(f":{PROJECT['version']}"), line
        case ["docker", "push", tag]:
            assert any(f"--tag {tag} " in each for each in earlier), f"{tag} was not built"
        case ["kubectl", "apply", "--filename", file]:
            assert all("kind" in each for each in yaml.safe_load_all((ROOT / file).read_text())), line
        case ["kubectl", "apply", "--kustomize", folder]:
            resources = read_yaml(ROOT / folder / "kustomization.yaml")["resources"]
            assert resources and all((ROOT / folder / name).is_file() for name in resources), line
        case ["kubectl", "delete", "statefulset", name]:
            assert read_yaml(ROOT / "deploy/kubernetes/statefulset.yaml")["metadata"]["name"] == name, line
        case ["kubectl", "create", "secret", "generic", name, *files]:
            _secret(name, {word.removeprefix("--from-file=") for word in files})
        case _:
            raise AssertionError(f"no check is known for: {line}")


def _make(words):
    settings = [word.partition("=")[0] for word in words if "=" in word]
    assert all(f"$({name})" in (ROOT / "Makefile").read_text() for name in settings), words
    for target in (word for word in words if "=" not in word):
        done = subprocess.run(["make", "-n", "--", target], cwd=ROOT, capture_output=True, text=True)
        assert done.returncode == 0 and ".venv/bin/" in done.stdout, (target, done.stderr)


def _module(name, words):
    spec = find_spec(name)
    assert spec, f"there is no module {name}"
    source = Path(spec.origin).read_text()
    assert '__name__ == "__main__"' in source, f"{name} is no program"
    for flag in (word.partition("=")[0] for word in words if word.startswith("--")):
        assert re.search(f'"(--)?{flag[2:]}"', source), f"{name} has no {flag}"


def _secret(name, files):
    """It must hold the files that the pod reads from it."""
    (container,) = POD["containers"]
    (volume,) = (each["name"] for each in POD["volumes"] if each.get("secret", {}).get("secretName") == name)
    (folder,) = (each["mountPath"] for each in container["volumeMounts"] if each["name"] == volume)
    assert files == set(re.findall(rf"{folder}/(\S+)", " ".join(container["args"])))
