"""The Dockerfile's commands as plain processes, with the image's folders moved into a temporary one."""

import asyncio
import json
import os
import re
import shlex
import subprocess
import sys

import pytest

from pipeline.service.warm_up import REHEARSALS
from tests.deploy.stack import DEPLOY, POD, ROOT, Processes, get
from tests.support.broker import free_ports
from tests.support.cli import COMMAND
from tests.support.kernels import fill, listed, names_in
from tests.support.topics import create_topic, edge, produce

DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


@pytest.mark.slow
def test_a_container_with_an_empty_volume_finds_the_kernels_of_the_build(bootstrap, topic, tmp_path):
    image, volume = tmp_path / "image", tmp_path / "volume"

    def local(text):
        text = text.replace("/opt/matchstream", str(image)).replace("/var/lib/matchstream", str(volume))
        return text.replace("matchstream._pipeline", "pipeline")  # as it is named before the build

    fill(image / "kernels", listed(REHEARSALS))  # to save minutes; the command still has to rehearse
    (image / "bin").mkdir()
    volume.mkdir()
    for name, command in (("python", [sys.executable]), ("matchstream", COMMAND)):
        (image / "bin" / name).write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        (image / "bin" / name).chmod(0o755)
    (image / "entrypoint.sh").write_text(local((DEPLOY / "entrypoint.sh").read_text()))
    (build,) = re.findall(r"^RUN (NUMBA_CACHE_DIR=.*)", DOCKERFILE, re.M)
    subprocess.run(local(build), shell=True, cwd=ROOT, check=True, umask=0o022)
    built = names_in(image / "kernels")
    # The build runs as root, and the container as another user.
    assert all(file.stat().st_mode & 0o004 for file in (image / "kernels").rglob("*.json"))

    asyncio.run(create_topic(bootstrap, topic))
    asyncio.run(produce(bootstrap, topic, [edge("ann", "cab", 2)]))
    entrypoint = json.loads(local(re.search(r"^ENTRYPOINT (.*)", DOCKERFILE, re.M)[1]))
    cache = local(re.search(r"^ +NUMBA_CACHE_DIR=(\S+)", DOCKERFILE, re.M)[1])
    flags = [local(word) for word in POD["containers"][0]["args"] if re.match("--(bip|rep|win|state)", word)]
    address = f"127.0.0.1:{free_ports(1)[0]}"
    with Processes(tmp_path) as container:
        container.start(
            "service",
            [*entrypoint, "serve", f"kafka://{bootstrap}/{topic}", *flags, f"--listen={address}"],
            {"NUMBA_CACHE_DIR": cache, "PATH": f"{image / 'bin'}:{os.environ['PATH']}"},
        )
        container.wait_until(lambda: get(f"http://{address}/readyz")[0] == 200)
        container.children["service"].terminate()
        container.finish("service")
        assert not re.search("compiling|preparing|not copied", container.output("service"), re.I)
    assert names_in(volume / "kernels") == names_in(image / "kernels") == built
