import asyncio
import runpy
import signal
import sys
from pathlib import Path

import numpy as np

from consumers.kafka.options import ClientOptions
from pipeline.service.publish.publisher import Publisher
from tests.deploy.stack import Processes
from tests.support.published import served, take_over
from tests.support.topics import topic_exists

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_every_paper_gets_three_reviewers():
    example = runpy.run_path(EXAMPLES / "assign_reviewers.py")
    assert example["result"].certified
    assert set(np.bincount(example["result"].matching["u"])) == {3}
    assert example["loads"].max() <= 10


def test_players_are_paired_once():
    result = runpy.run_path(EXAMPLES / "pair_players.py")["result"]
    players = result.matching["u"].to_pylist() + result.matching["v"].to_pylist()
    assert result.certified
    assert len(set(players)) == len(players) > 980


def test_the_reader_may_start_before_the_service(bootstrap, topic, tmp_path):
    async def publish():
        publisher = Publisher(f"kafka://{bootstrap}/{topic}", ClientOptions(), bipartite=True)
        try:
            await take_over(publisher)
            await publisher.publish(served({(1, "a", 2.5, 1)}))
        finally:
            await publisher.close()

    with Processes(tmp_path) as running:
        running.start("reader", [sys.executable, EXAMPLES / "read_results.py", bootstrap, topic])
        running.wait_until(lambda: running.output("reader"))
        assert not asyncio.run(topic_exists(bootstrap, topic))
        asyncio.run(publish())
        running.wait_until(lambda: "1 pairs, weight 2.5" in running.output("reader"))
        running.children["reader"].send_signal(signal.SIGINT)
        running.finish("reader")
