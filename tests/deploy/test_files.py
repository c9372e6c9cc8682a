"""The deployment files against their schemas and checkers, and against each other."""

import json
import os
import re
import subprocess
import sys
import tomllib

import pytest
import yaml
from kubernetes_validate import validate

from hatch_build import PRIVATE, PUBLIC
from tests.deploy.stack import ALERTS, DASHBOARD, DEPLOY, POD, ROOT, SERVICES, read_yaml, require_programs

DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def require_success(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_compose_file_follows_its_schema():
    checker = (sys.executable, "-m", "check_jsonschema", "--builtin-schema=vendor.compose-spec")
    require_success(*checker, ROOT / "docker-compose.yml")


def test_docker_compose_accepts_the_file(tmp_path):
    require_programs("docker-compose")
    command = ["docker-compose", "--file", ROOT / "docker-compose.yml", "config", "--format=json"]
    env = {"PATH": os.environ["PATH"], "HOME": tmp_path, "DOCKER_HOST": f"unix://{tmp_path}/no-engine"}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    services = json.loads(done.stdout)["services"]
    assert services.keys() == SERVICES.keys()
    assert services["matchstream"]["read_only"] and services["matchstream"]["build"]["context"] == str(ROOT)


def test_compose_opens_ports_on_loopback_only():
    hosts = {port.split(":")[0] for service in SERVICES.values() for port in service.get("ports", [])}
    assert hosts == {"127.0.0.1"}


def mounted(service, path):
    """The repository's file that a container sees at `path`."""
    for volume in SERVICES[service]["volumes"]:
        source, target = volume.split(":")[:2]
        if f"{path}/".startswith(f"{target}/"):
            return ROOT / (source + path.removeprefix(target))
    pytest.fail(f"{service} has no volume for {path}")


def test_containers_find_their_settings():
    assert mounted("prometheus", "/etc/prometheus/prometheus.yml").is_file()
    provisioning = "/etc/grafana/provisioning"
    (provider,) = read_yaml(mounted("grafana", f"{provisioning}/dashboards/matchstream.yml"))["providers"]
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert list(mounted("grafana", provider["options"]["path"]).iterdir()) == [mounted("grafana", home)]
    (source,) = read_yaml(mounted("grafana", f"{provisioning}/datasources/prometheus.yml"))["datasources"]
    host, port = source["url"].removeprefix("http://").split(":")
    assert SERVICES[host]["ports"][0].endswith(f":{port}")


def test_panels_do_not_overlap():
    cells = [
        (box["x"] + x, box["y"] + y)
        for box in (panel["gridPos"] for panel in DASHBOARD["panels"])
        for x in range(box["w"])
        for y in range(box["h"])
    ]
    assert len(set(cells)) == len(cells)


def test_the_image_gets_every_package():
    copied = {
        word for line in re.findall(r"^COPY (?!--)(.+) \S+$", DOCKERFILE, re.M) for word in line.split()
    }
    assert copied >= {PUBLIC, *PRIVATE, "hatch_build.py", "pyproject.toml", PROJECT["project"]["readme"]}
    assert copied == set(re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / name).exists() for name in copied)


def test_the_pod_fits_the_image():
    (container,) = POD["containers"]
    assert container["image"] == f"matchstream:{PROJECT['project']['version']}"
    assert "\nUSER {runAsUser}:{runAsGroup}\n".format(**POD["securityContext"]) in DOCKERFILE
    (data,) = [mount["mountPath"] for mount in container["volumeMounts"] if mount["name"] == "data"]
    assert f"NUMBA_CACHE_DIR={data}/" in DOCKERFILE


@pytest.mark.parametrize("name", read_yaml(DEPLOY / "kubernetes" / "kustomization.yaml")["resources"])
def test_a_manifest_follows_the_kubernetes_schema(name):
    for resource in yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text()):
        assert validate(resource, "1.33", strict=True) == "1.33"


def test_promtool_accepts_the_configuration_and_rules(prometheus_tools):
    require_success("promtool", "check", "config", "--lint-fatal", DEPLOY / "prometheus" / "prometheus.yml")


def test_the_alerts_pass_their_unit_tests(prometheus_tools):
    require_success("promtool", "test", "rules", DEPLOY / "prometheus" / "alerts_test.yml")


def test_every_alert_is_tested_and_has_a_remedy():
    names = {alert["alert"] for alert in ALERTS}
    tests = read_yaml(DEPLOY / "prometheus" / "alerts_test.yml")["tests"]
    checks = [check for test in tests for check in test["alert_rule_test"]]
    assert {check["alertname"] for check in checks if check["exp_alerts"]} == names
    assert {check["alertname"] for check in checks if not check["exp_alerts"]} == names
    assert set(re.findall(r"^\| `(Matchstream\w+)`", (ROOT / "docs/operating.md").read_text(), re.M)) == names
