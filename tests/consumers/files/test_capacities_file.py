"""How a capacities file is decoded."""

from unittest.mock import Mock

import pytest

from consumers.arrays.log import ArrayLog
from pipeline.monitoring.status import Observer, Status
from pipeline.options import Options, Problem
from pipeline.reading.capacities import VertexCapacities, read_capacities
from pipeline.service.status import ServiceStatus
from pipeline.service.surroundings import Surroundings


@pytest.mark.parametrize(("encoding", "guessed"), [("cp1252", True), ("utf-8", False), ("utf-16", False)])
def test_a_guessed_code_page_is_a_warning(tmp_path, encoding, guessed):
    (path := tmp_path / "sizes.csv").write_text("id,capacity,side\nZoë,2,left\n", encoding)
    assert read_capacities(path) == {(0, "Zoë"): 2}
    warnings = VertexCapacities(Problem(bipartite=True, capacities=str(path))).warnings
    assert ["sizes.csv is not UTF-8" in line for line in warnings] == [True] * guessed


def test_the_service_passes_the_warning_on(tmp_path):
    (path := tmp_path / "sizes.csv").write_text("Zoë,2\n", "cp1252")
    options, observer = Options(Problem(bipartite=True, capacities=str(path))), Mock(Observer)
    Surroundings(ArrayLog(([1], [2]), options.read), options, None, ServiceStatus(), Status(), observer, None)
    observer.warn.assert_called_once()
    assert "save it as UTF-8" in observer.warn.call_args.args[0]
