"""What a service keeps through a restart, a reload and a handover, on a real broker."""

import asyncio
import shutil
import signal

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from tests.support.published import records_of, results_in
from tests.support.service import Service
from tests.support.topics import admin, create_topic, edge, eventually, produce, topic_exists

FIRST = {("a", "x"): (5, 1)}


class Offers:
    def __init__(self, bootstrap, topic, state):
        self.bootstrap, self.topic, self.state, self.ends = bootstrap, topic, state, {f"{topic}/0": 0}
        self.url = f"kafka://{bootstrap}/{topic}"

    def service(self, *options, state=None):
        return Service(self.url, "--bipartite", "--state", state or self.state, *options)

    async def add(self, *offers):
        await produce(self.bootstrap, self.topic, [edge(*offer) for offer in offers])
        self.ends[f"{self.topic}/0"] += len(offers)

    def served_by(self, service):
        service.wait_for(self.ends, certified=True)
        return service.matching()


@pytest.fixture
async def offers(bootstrap, topic, tmp_path):
    await create_topic(bootstrap, topic)
    offers = Offers(bootstrap, topic, tmp_path / "state")
    await offers.add(("a", "x", 5), ("a", "y", 4))
    return offers


async def test_a_restart_reads_only_what_is_new_and_keeps_what_retention_took(offers):
    with offers.service() as service:
        assert offers.served_by(service) == FIRST
        service.wait_until(lambda: service.metrics()["snapshot_timestamp_seconds",])
    await offers.add(("never", "read", 9), ("b", "x", 4))
    async with admin(offers.bootstrap) as client:
        await client.delete_records({TopicPartition(offers.topic, 0): RecordsToDelete(3)})
    with offers.service() as service:
        assert offers.served_by(service) == {("a", "y"): (4, 1), ("b", "x"): (4, 1)}
        assert service.metrics()["records_total",] == 1
        assert service.stop() == 0
    assert "offset 2 is next: the records between were deleted before they were read" in service.log
    shutil.rmtree(offers.state / "history")
    with offers.service() as service:
        assert offers.served_by(service) == {("b", "x"): (4, 1)}
    assert "the history cannot be opened, so it is rebuilt from the log" in service.log


async def test_a_topic_that_was_recreated_meanwhile_is_noticed_though_it_is_longer(offers):
    with offers.service() as service:
        assert offers.served_by(service) == FIRST
        assert service.stop() == 0
    async with admin(offers.bootstrap) as client:
        await client.delete_topics([offers.topic])

    async def gone():
        return not await topic_exists(offers.bootstrap, offers.topic)

    await eventually(gone)
    await create_topic(offers.bootstrap, offers.topic)
    await offers.add(("c", "z", 3), ("c", "w", 2), ("d", "z", 0.5))
    with offers.service() as service:
        service.wait_for(certified=True)
        assert service.matching() == {("c", "z"): (3, 1)}
    assert "the log no longer holds the snapshot's records" in service.log


async def test_capacities_are_read_again_on_sighup_and_at_a_restart(offers, tmp_path):
    file = tmp_path / "limits.csv"
    file.write_text("a,0\n")
    with offers.service("--capacities", file) as service:
        assert offers.served_by(service) == {}
        file.write_text("a,2\n")
        service.child.send_signal(signal.SIGHUP)
        service.wait_until(lambda: len(service.matching()) == 2)
        file.write_text("b,1\na,many\n")
        service.child.send_signal(signal.SIGHUP)
        service.wait_until(lambda: "the last good capacities stay" in service.log)
        await offers.add(("b", "z", 1))
        assert offers.served_by(service).keys() == {("a", "x"), ("a", "y"), ("b", "z")}
        assert service.stop() == 0
    file.write_text("a,1\nb,0\n")
    with offers.service("--capacities", file) as service:
        assert offers.served_by(service) == FIRST


async def test_a_successor_keeps_held_pairs_and_an_idle_predecessor_exits(offers, tmp_path):
    options = "--publish", f"{offers.url}-results", "--hold", "forever"
    with offers.service(*options) as first:
        assert offers.served_by(first) == FIRST
        await offers.add(("a", "z", 50))
        assert offers.served_by(first) == FIRST
        first.wait_until(lambda: first.metrics()["published_results_total",] == 2)
        with offers.service(*options, state=tmp_path / "second") as second:
            assert offers.served_by(second) == FIRST
            assert await asyncio.to_thread(first.wait_for_exit) == 1
            assert "another instance now publishes" in first.log.splitlines()[-1]
            await offers.add(("b", "x", 60), ("c", "w", 1))
            assert offers.served_by(second) == FIRST | {("c", "w"): (1, 1)}
    published = results_in(await records_of(offers.bootstrap, f"{offers.topic}-results"))
    assert published and all(("a", "x", 5, 1) in pairs for _, pairs in published)


async def test_an_instance_that_cannot_catch_up_fences_nobody(offers, tmp_path):
    options = "--publish", f"{offers.url}-results"
    await produce(offers.bootstrap, offers.topic, [b"{oops"])
    offers.ends[f"{offers.topic}/0"] += 1
    with offers.service(*options) as first:
        first.wait_until(lambda: first.metrics()["published_results_total",])
        with offers.service(*options, "--on-bad", "fail", state=tmp_path / "second") as second:
            assert second.wait_for_exit() == 2
        await offers.add(("b", "y", 7))
        first.wait_until(lambda: first.metrics()["published_results_total",] == 2)


async def test_a_pair_served_after_the_last_snapshot_is_held_across_a_kill(offers):
    held = FIRST | {("b", "z"): (1, 1)}
    with offers.service("--hold", "forever") as service:
        assert offers.served_by(service) == FIRST
        service.wait_until(lambda: service.metrics()["snapshot_timestamp_seconds",])
        await offers.add(("b", "z", 1))
        assert offers.served_by(service) == held
        assert service.stop(signal.SIGKILL) == -signal.SIGKILL
    await offers.add(("b", "w", 70), ("c", "x", 80))
    with offers.service("--hold", "forever") as service:
        assert offers.served_by(service) == held
