"""The command with a cluster of its own, and what it refuses before it starts one."""

import json
import signal
import sys
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest

import matchstream
from tests.support.broker import free_ports
from tests.support.cli import events, run_cli, run_cli_process, start_cli


@pytest.mark.ray
def test_local_gives_the_same_result_and_stays_on_loopback(write_log, tmp_path):
    log, options = write_log("csv"), ("--max-edges", 1500, "--json")
    alone = run_cli("solve", log, *options, "--out", tmp_path / "alone")
    hosts, started = set(), {}
    with start_cli("solve", log, *options, "--out", tmp_path / "shared", "--ray", "local") as child:
        while child.poll() is None:
            started |= family(child.pid)
            sockets = [each for each in psutil.net_connections() if each.pid in {p.pid for p in started}]
            hosts |= {end.ip for each in sockets for end in (each.laddr, each.raddr) if end}
            time.sleep(0.05)
        stdout, stderr = child.communicate()
    assert child.returncode == 0, stderr
    assert {host.removeprefix("::ffff:") for host in hosts} - {"::1"} == {"127.0.0.1"}
    assert any("raylet" in line for line in started.values())
    assert not any(line.split()[1:3].count("dashboard.py") for line in started.values())
    assert not psutil.wait_procs(list(started), 60)[1]
    assert json.loads(stdout)["weight"] == alone.json["weight"] and "Warning" not in stderr
    for name in ("matching.csv", "certificate.msgpack"):
        assert (tmp_path / "shared" / name).read_bytes() == (tmp_path / "alone" / name).read_bytes()


def family(pid):
    """A process and all below it, with the words of their commands cut to the last part of each path."""
    try:
        members = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
        return {each: " ".join(word.rpartition("/")[2] for word in each.cmdline()) for each in members}
    except psutil.Error:  # one of them has just ended
        return {}


@pytest.mark.ray
@pytest.mark.parametrize(("sent", "status"), [(signal.SIGTERM, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_signal_leaves_no_ray_process(sent, status, write_log):
    with start_cli("solve", write_log("csv"), "--ray", "local", "--ray-workers", 1) as child:
        assert any("Ray workers: 1" in line for line in child.stderr)
        while not (started := family(child.pid)):
            pass
        child.send_signal(sent)
        assert child.wait() == status
        for process, line in started.items():
            if sent == signal.SIGKILL and line.startswith("ray::") and "Agent" in line:
                with suppress(psutil.Error):
                    process.kill()  # it would spend a minute trying to report its node's death
        assert not psutil.wait_procs(list(started), 60)[1]
        assert len(events(child.stderr.read()).splitlines()) <= 2


def test_an_address_where_nothing_listens(write_log):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    done = run_cli_process("solve", write_log("csv"), "--ray", address)
    assert done.status == 1
    assert f"error: cannot join the Ray cluster at {address}: Connection refused" in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mwu"}, "method='mwu' depends on the order of the edges"),
        ({"spool": True}, "spool=True needs a copy of the whole log"),
        ({"window": "5m"}, "window= needs a copy of the whole log"),
        ({"repeats": "sum"}, "repeats='sum' needs a copy of the whole log"),
        ({"ray": "ray://head:10001"}, "ray= takes local, auto or the head's HOST:PORT"),
        ({"ray": "head:99999"}, "ray= takes"),
        ({"ray": ""}, "ray= takes"),
        ({"ray": None, "ray_workers": 2}, "ray_workers= needs ray="),
        ({"ray_workers": 0}, "ray_workers= must be at least 1"),
    ],
)
def test_refused_options(options, message):
    with pytest.raises(matchstream.InputError, match=message):
        matchstream.solve("missing.csv", **{"ray": "local"} | options)


def test_a_result_that_needs_the_history_is_refused(write_log, tmp_path):
    log = write_log("csv")
    matchstream.solve(log, repeats="sum", out=tmp_path / "out")
    with pytest.raises(matchstream.InputError, match=r"solved with repeats='sum'.*leave out ray="):
        matchstream.verify(tmp_path / "out", log, ray="local")


def test_sources_that_only_this_process_can_read(write_log):
    with pytest.raises(matchstream.InputError, match="write it to Parquet first"):
        matchstream.solve(np.array([[1, 2]]), ray="local")
    with write_log("csv").open() as piped:
        with pytest.raises(matchstream.InputError, match="only this process has open"):
            matchstream.solve(f"/dev/fd/{piped.fileno()}", ray="local")
        done = run_cli_process("solve", "-", "--ray", "local", stdin=piped)
    assert done.status == 2 and "standard input, which only this process has open" in done.stderr


def test_without_the_extra(write_log, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    done = run_cli("solve", write_log("csv"), "--ray", "local")
    assert done.status == 2 and "pip install '.[ray]'" in done.stderr
