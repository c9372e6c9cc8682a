"""How a capacities file is decoded."""

import asyncio
from unittest.mock import Mock

import pytest

from pipeline.monitoring.status import Observer
from pipeline.problem import Problem
from pipeline.reading.capacities import read_capacities
from pipeline.requests import ServeRequest
from pipeline.service.loop import serve
from pipeline.service.status import ServiceStatus
from tests.support.snapshots import Topic, running


@pytest.mark.parametrize(("encoding", "guessed"), [("cp1252", True), ("utf-8", False), ("utf-16", False)])
def test_a_guessed_code_page_is_a_warning(tmp_path, encoding, guessed):
    (path := tmp_path / "sizes.csv").write_text("id,capacity,side\nZoë,2,left\n", encoding)
    capacities = read_capacities(Problem(bipartite=True, capacities=str(path)))
    assert capacities.by_vertex() == {(0, "Zoë"): 2}
    assert ["sizes.csv is not UTF-8" in line for line in capacities.warnings] == [True] * guessed


async def test_the_service_passes_the_warning_on(tmp_path):
    (path := tmp_path / "sizes.csv").write_text("Zoë,2\n", "cp1252")
    request = ServeRequest(tmp_path / "state", Problem(bipartite=True, capacities=str(path)))
    status, observer = ServiceStatus(), Mock(Observer)
    async with running(serve(Topic(1, request.read), request, status, observer)) as task:
        while not status.served:
            assert not (await asyncio.wait([task], timeout=0.002))[0]
    observer.warn.assert_called_once()
    assert "save it as UTF-8" in observer.warn.call_args.args[0]
