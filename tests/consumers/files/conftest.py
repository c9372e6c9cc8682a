from pathlib import Path

import pytest

from tests.support.reading import read_path


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Reads text or bytes as a file named `edges`."""
    monkeypatch.chdir(tmp_path)

    def read(content, **options):
        Path("edges").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_path(Path("edges"), **options)

    return read
