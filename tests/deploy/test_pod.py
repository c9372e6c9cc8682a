"""The pod's arguments, Secret and probes, run as a plain process against a Kafka that needs a login."""

import asyncio
import json
import shutil

from tests.deploy.stack import POD, Processes, get
from tests.support.broker import free_ports
from tests.support.cli import COMMAND
from tests.support.secured import PASSWORD, USER
from tests.support.topics import create_topic, edge, produce

(CONTAINER,) = POD["containers"]
TOKEN = "made-up-token"


async def fill_topic(bootstrap):
    await create_topic(bootstrap, "offers")
    await produce(bootstrap, "offers", [edge("ann", "cab", 2), edge("bob", "cab", 3), b"unreadable"])


def test_the_pod_serves_and_stops(ports, keys, tmp_path):
    asyncio.run(fill_topic(ports["PLAIN"]))
    secret = tmp_path / "secrets"
    secret.mkdir()
    shutil.copy(keys / "ca.crt", secret / "ca.pem")
    (secret / "sasl-password").write_text(PASSWORD)
    (secret / "token").write_text(f"{TOKEN}\n")
    (tmp_path / "data").mkdir()

    address = f"127.0.0.1:{free_ports(1)[0]}"
    changes = {mount["mountPath"]: str(tmp_path / mount["name"]) for mount in CONTAINER["volumeMounts"]}
    changes |= {
        "kafka.example.com:9093": ports["LOGIN"],
        f"0.0.0.0:{CONTAINER['ports'][0]['containerPort']}": address,
        "username=matchstream": f"username={USER}",
    }

    def local(word):
        return next((word.replace(old, new) for old, new in changes.items() if old in word), word)

    arguments = [local(word) for word in CONTAINER["args"]]
    assert f"--listen={address}" in arguments
    assert all(f"kafka://{ports['LOGIN']}/" in word for word in arguments if "kafka://" in word)

    probes = [CONTAINER[f"{kind}Probe"]["httpGet"]["path"] for kind in ("startup", "liveness", "readiness")]
    with Processes(tmp_path) as pod:
        pod.start("service", [*COMMAND, *arguments])
        pod.wait_until(lambda: all(get(f"http://{address}{path}")[0] == 200 for path in probes))
        metrics = f"http://{address}/metrics"
        assert get(metrics)[0] == 401
        pod.wait_until(lambda: "matchstream_published_results_total 1" in get(metrics, TOKEN)[1])
        assert "matchstream_dead_letters_total 1" in get(metrics, TOKEN)[1]
        assert json.loads(get(f"http://{address}/v1/result", TOKEN)[1])["weight"] == 3
        pod.children["service"].terminate()
        pod.finish("service")
