"""However an instance ends, a reader of the results topic ends with exactly the served matching."""

import asyncio

import pytest

from state.store import StateFolder
from tests.support.killing import run_killed
from tests.support.market import Market
from tests.support.service import Service

TRANSACTIONS = "consumers.kafka.write.transactions:Transactions"
STEPS = {
    "computed, not published": ("pipeline.service.publish.publisher:Publisher.publish", 1),
    "transaction begun": (f"{TRANSACTIONS}._produce", 2),
    "written, not committed": (f"{TRANSACTIONS}._end", 2),
    "committed, not in the snapshot": ("pipeline.service.publish.publisher:Publisher.publish", 4),
    "before the snapshot": ("state.store:StateFolder.save", 1),
    "within the snapshot": ("os.fsync", 1),
}


@pytest.fixture
async def market(bootstrap, topic):
    market = Market(bootstrap, topic)
    await market.open()
    return market


@pytest.mark.parametrize("step", STEPS)
async def test_sigkill_at_each_step(market, tmp_path, step):
    arguments = (*market.arguments, "--state", tmp_path)
    async with market.feeding():
        await asyncio.to_thread(run_killed, *STEPS[step], "serve", "--listen", "127.0.0.1:0", *arguments)
    with Service(*arguments) as service:
        await market.require_published(service)


async def test_a_second_instance_fences_the_first_and_sigterm_snapshots(market, tmp_path):
    arguments = (*market.arguments, "--state", tmp_path / "second")
    with Service(*market.arguments, "--state", tmp_path / "first") as first:
        await market.require_published(first)
        with Service(*arguments) as second:
            async with market.feeding():
                assert await asyncio.to_thread(first.wait_for_exit) == 1
            assert "another instance now publishes" in first.log.splitlines()[-1]
            await market.require_published(second)
            served = second.matching()
            assert second.stop() == 0
    with StateFolder(tmp_path / "second") as folder:
        assert folder.load().meta["records"] == len(market.offers)
    with Service(*arguments) as third:
        await market.require_published(third)
        assert third.matching() == served
    assert "resuming from the snapshot" in third.log
