"""The manifests and the documented upgrade, on a real control plane that enforces the restricted level."""

import json
import re
import shlex

import pytest

from tests.deploy.cluster import PROGRAMS, Cluster
from tests.deploy.stack import DEPLOY, POD, ROOT, require_programs

pytestmark = pytest.mark.slow

CURRENT, RELEASED = DEPLOY / "kubernetes", ROOT / "tests" / "fixtures" / "kubernetes-v1"
UPGRADE = re.search(r"### Upgrading.*?```sh\n(.*?)```", (ROOT / "docs/operating.md").read_text(), re.S)[1]


@pytest.fixture(scope="module")
def control_plane(tmp_path_factory):
    require_programs(*PROGRAMS)
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.up()
        yield cluster


@pytest.fixture
def kube(control_plane, request):
    """The cluster, with a new namespace as kubectl's default."""
    name = re.sub("[^a-z]", "", request.node.name)[:60]
    control_plane.kubectl("create", "namespace", name)
    control_plane.kubectl("config", "set-context", "--current", f"--namespace={name}")
    control_plane.wait_until(lambda: control_plane.get("serviceaccount", "default"))
    return control_plane


def pod_after(kube, earlier=None):
    """The StatefulSet's pod, once there is one that is not the earlier one."""
    found = {}

    def replaced():
        found.update(kube.get("pod", "matchstream-0") or {})
        return found and (earlier is None or found["metadata"]["uid"] != earlier["metadata"]["uid"])

    kube.wait_until(replaced, seconds=90)
    return found


def test_the_manifests_make_a_pod_which_an_update_replaces_though_it_was_never_ready(kube):
    kube.kubectl("apply", "--kustomize", CURRENT)
    first = pod_after(kube)
    assert first["status"]["phase"] == "Pending"
    assert first["spec"]["containers"][0]["args"] == POD["containers"][0]["args"]
    kube.kubectl("set", "image", "statefulset/matchstream", "matchstream=matchstream:mended")
    assert pod_after(kube, first)["spec"]["containers"][0]["image"] == "matchstream:mended"


def test_the_server_refuses_the_pod_without_its_security_context(kube):
    spec = POD | {"securityContext": {}, "volumes": [*POD["volumes"], {"name": "data", "emptyDir": {}}]}
    pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "lax"}, "spec": spec}
    done = kube.run("create", "--filename=-", input=json.dumps(pod))
    assert done.returncode == 1
    assert 'violates PodSecurity "restricted' in done.stderr


def test_the_released_manifests_cannot_be_changed_in_place_but_the_upgrade_keeps_their_claim(kube):
    kube.kubectl("apply", "--kustomize", RELEASED)
    old_pod, claim = pod_after(kube), kube.get("pvc", "data-matchstream-0")["metadata"]
    policy = json.dumps({"spec": {"podManagementPolicy": "Parallel"}})
    for change in (
        ["apply", "--kustomize", CURRENT],
        ["patch", "statefulset/matchstream", "--patch", policy],
    ):
        refused = kube.run(*change)
        assert refused.returncode == 1
        assert "updates to statefulset spec for fields other than" in refused.stderr

    for program, *arguments in (shlex.split(line, comments=True) for line in UPGRADE.splitlines()):
        assert program == "kubectl"
        kube.kubectl(*arguments)

    assert kube.get("statefulset", "matchstream")["spec"]["podManagementPolicy"] == "Parallel"
    volumes = {volume["name"]: volume for volume in pod_after(kube, old_pod)["spec"]["volumes"]}
    assert volumes["data"]["persistentVolumeClaim"]["claimName"] == claim["name"]
    kept = kube.get("pvc", claim["name"])["metadata"]
    assert (kept["uid"], kept.get("deletionTimestamp")) == (claim["uid"], None)
