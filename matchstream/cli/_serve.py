"""From the flags of `matchstream serve` to its job. The service is a command only, and has no function."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from consumers.errors import InputError
from matchstream._options import requests as _settings
from matchstream._options.declarations import checked
from matchstream._options.table import SERVICE_ADDRESS, TOKEN_VARIABLE, ServeKeywords
from pipeline import jobs
from pipeline.monitoring.status import Observer

_MAX_TOKEN_BYTES = 4096  # a longer header would not be read
_TOKEN = re.compile(rb"[!-~]{1,%d}" % _MAX_TOKEN_BYTES)


async def serve(sources: list[str], keywords: Mapping[str, object], observer: Observer) -> None:
    """Run until cancelled."""
    given = {"on_bad": "skip", "listen": SERVICE_ADDRESS} | checked(ServeKeywords, keywords)
    if "state" not in given:
        raise InputError("serve needs --state DIR: a folder for its snapshots and its copy of the log")
    token = _token(_settings.path_of(given, "token_file"))
    outlets = jobs.Outlets(given["listen"], token, given.get("publish"), given.get("dead_letter"))
    options, client = _settings.solve_options(given), _settings.client_options(given)
    await jobs.serve(sources, options, client, outlets, observer)


def _token(path: Path | None) -> str | None:
    """No error shows any of the token."""
    if path is None:
        place, text = TOKEN_VARIABLE, os.fsencode(os.environ.get(TOKEN_VARIABLE, ""))
        if not text:
            return None
    else:
        place = f"--token-file {path}"
        try:
            with path.open("rb") as file:
                text = file.read(2 * _MAX_TOKEN_BYTES)
        except OSError as error:
            raise InputError(f"cannot read {place}: {error.strerror}") from error
    if not _TOKEN.fullmatch(text.strip()):
        raise InputError(
            f"{place} must hold one token: 1 to {_MAX_TOKEN_BYTES} ASCII characters, with no blanks. "
            "`openssl rand -hex 32` makes one"
        )
    return text.strip().decode()
