"""Fixtures for the tests of the deployment files."""

import os
import shutil

import pytest


@pytest.fixture(scope="session")
def prometheus_tools():
    """Skip without Prometheus. In CI that is a failure."""
    if missing := [tool for tool in ("prometheus", "promtool") if shutil.which(tool) is None]:
        reason = f"install Prometheus (apt-get install prometheus); not found: {', '.join(missing)}"
        if os.environ.get("CI"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
