import pytest

from tests.docs.shell import Shell


@pytest.fixture
def shell(request, tmp_path):
    """It starts a broker only for a line that names one."""
    with Shell(tmp_path, request.getfixturevalue) as shell:
        yield shell
        shell.stop()
