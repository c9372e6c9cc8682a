"""The service outlives its broker."""

import asyncio

from tests.support.market import Market
from tests.support.service import Service


async def test_a_broker_restart_under_load_loses_nothing(own_broker, topic, tmp_path):
    market = Market(own_broker.address, topic)
    await market.open()
    with Service(*market.arguments, "--state", tmp_path / "state", "--broker-timeout", 4) as service:

        async def until(condition):
            await asyncio.to_thread(service.wait_until, condition)

        async with market.feeding():
            await until(lambda: service.metrics()["published_results_total",] >= 3)
            own_broker.kill()
            await until(lambda: service.get("/readyz").status == 503)
            await until(lambda: service.metrics()["broker_errors_total",])
            await until(lambda: not service.metrics()["broker_up",])
            assert service.get("/healthz").status == 200
            assert service.matching()
            await asyncio.to_thread(own_broker.start)
            await until(lambda: service.get("/readyz").status == 200)
        await market.require_published(service)
        assert service.stop() == 0
    assert "Traceback" not in service.log
