from pathlib import Path

import pytest


@pytest.fixture
def file(tmp_path, monkeypatch):
    """Writes text or bytes in the working folder, and gives the file's name."""
    monkeypatch.chdir(tmp_path)

    def file(content, name="t"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return file
