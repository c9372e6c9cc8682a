"""The KubeRay job: its pods against Kubernetes' schemas, and its command on two Ray nodes."""

import json
import re
import shlex
import tomllib

import yaml
from kubernetes_validate import validate
from packaging.requirements import Requirement

import matchstream
from tests.support.cli import ROOT, run_cli_process

FOLDER = ROOT / "deploy" / "kuberay"
CLAIM, JOB = yaml.safe_load_all((FOLDER / "rayjob.yaml").read_text())
CLUSTER = JOB["spec"]["rayClusterSpec"]
HEAD, (READERS,) = CLUSTER["headGroupSpec"], CLUSTER["workerGroupSpecs"]


def test_the_pods_follow_the_schema():
    pods = [
        {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "pod"}} | group["template"]
        for group in (HEAD, READERS)
    ]
    assert [validate(resource, "1.33", strict=True) for resource in (CLAIM, *pods)] == ["1.33"] * 3


def test_the_job_agrees_with_its_image_and_its_workers():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    dockerfile, (container,) = (FOLDER / "Dockerfile").read_text(), READERS["template"]["spec"]["containers"]
    assert f"FROM matchstream:{project['version']}\n" in dockerfile
    assert container["image"].endswith(f":{project['version']}")
    assert f"ray[default]=={CLUSTER['rayVersion']}" in dockerfile
    assert CLUSTER["rayVersion"] in Requirement(*project["optional-dependencies"]["ray"]).specifier
    cpus = READERS["replicas"] * int(container["resources"]["limits"]["cpu"])
    assert f"--ray-workers={cpus} " in JOB["spec"]["entrypoint"]


def test_the_command_solves_a_topic(cluster, bootstrap, topic, write_log, tmp_path):
    url = f"kafka://{bootstrap}/{topic}"
    matchstream.load(write_log("parquet"), url, encoding="json", partitions=2)
    (mount,) = HEAD["template"]["spec"]["containers"][0]["volumeMounts"]
    command = re.sub(
        r"kafka://\S+", url, JOB["spec"]["entrypoint"].replace(mount["mountPath"], str(tmp_path))
    )
    done = run_cli_process(*shlex.split(command)[1:], env={"RAY_ADDRESS": cluster.address})
    assert done.status == 0, done.stderr
    assert "Ray workers: 16" in [json.loads(line)["message"] for line in done.stderr.splitlines()]
    assert matchstream.verify(tmp_path / "result", url).certified
