"""Objects in S3 and Google Cloud Storage, presented as paths. The environment says how to reach them."""

import errno
import io
import json
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, Literal

from consumers.errors import InputError, MatchstreamError
from consumers.files.reader import changed, printable, version

_URL = re.compile(r"(s3|gs)://(.*)", re.IGNORECASE | re.DOTALL)
_BUCKET = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")
_DENIED = re.compile(
    r"ACCESS_DENIED|INVALID_ACCESS_KEY|SIGNATURE_DOES|PERMISSION_DENIED|UNAUTHENTICATED|ExpiredToken"
    r"|HTTP status 40[13]|40[13] (?:Forbidden|Unauthorized)|OAuth2"
)
_CODE = re.compile(r"(?:AWS Error |google::cloud::Status\()([A-Z_]+(?: \(HTTP status \d+\))?)")
_KEYS = {"s3": "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY", "gs": "GOOGLE_APPLICATION_CREDENTIALS"}
_ADDRESS = {"s3": "AWS_REGION and AWS_ENDPOINT_URL", "gs": "STORAGE_EMULATOR_HOST"}
_PATIENCE_SECONDS = 30
_FIRST_REQUEST_BYTES, _LARGEST_REQUEST_BYTES = 2**16, 2**23

Tree = dict[str, "Tree | None"]  # the names below a prefix; an object has None


def _variable(*names: str) -> str | None:
    return next(filter(None, map(os.environ.get, names)), None)


@dataclass(frozen=True)
class Bucket:
    """One bucket, with the settings that PyArrow's client and deltalake's must agree on."""

    scheme: str
    name: str

    @cached_property
    def _endpoint(self) -> str | None:
        if self.scheme == "s3":
            found, usual = _variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"), "https"
        else:
            found, usual = _variable("STORAGE_EMULATOR_HOST"), "http"
        return found and (found if "://" in found else f"{usual}://{found}").rstrip("/")

    @cached_property
    def _anonymous(self) -> bool:
        if self.scheme == "gs" and self._endpoint:
            return True
        asked = _variable("AWS_SKIP_SIGNATURE" if self.scheme == "s3" else "GOOGLE_SKIP_SIGNATURE")
        return (asked or "").lower() in ("1", "true")

    @cached_property
    def _region(self) -> str:
        from pyarrow import fs

        named = _variable("AWS_REGION", "AWS_DEFAULT_REGION")
        return named or ("us-east-1" if self._endpoint else fs.resolve_s3_region(self.name))

    @cached_property
    def filesystem(self) -> Any:
        """PyArrow's client, which finds the credentials by itself."""
        from pyarrow import fs

        settings: dict[str, object] = {"anonymous": self._anonymous}
        if self._endpoint:
            settings["scheme"], _, settings["endpoint_override"] = self._endpoint.partition("://")
        if self.scheme == "s3":
            return fs.S3FileSystem(region=self._region, request_timeout=_PATIENCE_SECONDS, **settings)
        return fs.GcsFileSystem(retry_time_limit=timedelta(seconds=_PATIENCE_SECONDS), **settings)

    def delta_options(self) -> dict[str, str]:
        """The same settings in deltalake's terms."""
        options = {"allow_http": "true"} if (self._endpoint or "").startswith("http:") else {}
        if self.scheme == "s3":
            options["AWS_REGION"] = self._region
            options |= {"AWS_ENDPOINT_URL": self._endpoint} if self._endpoint else {}
            options |= {"AWS_SKIP_SIGNATURE": "true"} if self._anonymous else {}
        elif self._endpoint:  # its client takes an emulator's address as part of an account without a key
            account = dict.fromkeys(("client_email", "private_key", "private_key_id"), "")
            emulated = {"gcs_base_url": self._endpoint, "disable_oauth": True}
            options["google_service_account_key"] = json.dumps(account | emulated)
        elif self._anonymous:
            options["google_skip_signature"] = "true"
        return options


@dataclass(frozen=True)
class ObjectPath:
    """An object or a prefix, with those methods of Path that readers use.

    A missing object raises FileNotFoundError. No other failure is an OSError, which would pass for damage.
    """

    bucket: Bucket
    key: str
    listed: bool = field(default=False, compare=False)  # whether a listing showed it, and so gave `below`
    below: Tree | None = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.bucket.scheme}://{self._address}"

    def __truediv__(self, name: str) -> "ObjectPath":
        return ObjectPath(self.bucket, f"{self.key}/{name}" if self.key else name)

    @property
    def _address(self) -> str:
        return f"{self.bucket.name}/{self.key}" if self.key else self.bucket.name

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]

    @property
    def parents(self) -> list["ObjectPath"]:
        names = self.key.split("/") if self.key else []
        return [ObjectPath(self.bucket, "/".join(names[:count])) for count in reversed(range(len(names)))]

    def resolve(self) -> "ObjectPath":
        return self

    def failure(self, error: Exception) -> MatchstreamError:
        """A client's error in our words. Its own are left out, since they can quote keys and addresses."""
        scheme, name = self.bucket.scheme, printable(self)
        if re.search("NO_SUCH_BUCKET|Bucket '.*' not found", str(error)):
            return self._no_bucket()
        if _DENIED.search(str(error)):
            return InputError(
                f"access to {name} is denied; check {_KEYS[scheme]}, and that they may list and read it"
            )
        code = _CODE.search(str(error))
        return MatchstreamError(
            f"cannot read {name}: the request failed{f' with {code[1]}' if code else ''}; "
            f"check the network, {_ADDRESS[scheme]}"
        )

    def _no_bucket(self) -> InputError:
        return InputError(f"{printable(self)}: there is no bucket {self.bucket.name}; check its name")

    @contextmanager
    def _client(self) -> Iterator[Any]:
        try:
            yield self.bucket.filesystem
        except (FileNotFoundError, MatchstreamError):
            raise
        except (OSError, ValueError, ImportError) as error:
            raise self.failure(error) from None

    def _kind(self) -> str:
        if self.listed:
            return "File" if self.below is None else "Directory"
        with self._client() as client:
            return client.get_file_info(self._address).type.name

    def is_dir(self) -> bool:
        return self._kind() == "Directory"

    def require(self) -> None:
        """Raise InputError unless there is such an object or prefix."""
        if (kind := self._kind()) == "File":
            return
        try:  # PyArrow 18 takes any path in a missing bucket of Cloud Storage for a prefix
            bucket_missing = ObjectPath(self.bucket, "")._kind() == "NotFound"
        except InputError:  # keys may be good for a prefix alone
            bucket_missing = False
        if bucket_missing:
            raise self._no_bucket()
        if kind == "NotFound":
            raise InputError(f"{printable(self)}: the bucket has no such object or prefix; check the path")

    def iterdir(self) -> list["ObjectPath"]:
        tree = self._list() if self.below is None else self.below
        return [replace(self / name, listed=True, below=below) for name, below in tree.items()]

    def _list(self) -> Tree:
        """All levels at once. Asked for one, the client of Cloud Storage omits prefixes without a marker."""
        from pyarrow import fs

        with self._client() as client:
            found = client.get_file_info(fs.FileSelector(self._address, recursive=True))
        tree: Tree = {}
        start = f"{self._address}/"
        for each in found:
            if each.is_file and each.path.startswith(start) and not each.path.endswith("/"):
                *folders, name = each.path.removeprefix(start).split("/")
                level = tree
                for folder in folders:  # Hadoop may leave an empty object with a prefix's name
                    below = level[folder] = level.get(folder) or {}
                    level = below
                level.setdefault(name, None)
        return tree

    def stat(self) -> os.stat_result:
        """The size, and in place of the inode a number that changes when the object is replaced."""
        with self._client() as client:
            if self.bucket.scheme == "s3":  # whose times are whole seconds
                with client.open_input_file(self._address) as file:
                    size, stamp = file.size(), zlib.crc32(file.metadata().get("ETag", b""))
            elif (found := client.get_file_info(self._address)).is_file:
                size, stamp = found.size, found.mtime_ns
            else:
                raise FileNotFoundError(errno.ENOENT, "no such object")
        return os.stat_result((0, stamp, 0, 0, 0, 0, size, 0, 0, 0), {"st_mtime_ns": 0})

    def open(self, mode: Literal["rb"]) -> BinaryIO:
        with self._client() as client:
            return io.BufferedReader(_Stream(self, client.open_input_file(self._address)))


class _Stream(io.RawIOBase):
    """Asks for more at a time while it is read in order, so that a glance is cheap and a scan is quick."""

    def __init__(self, path: ObjectPath, file: Any) -> None:
        self._path, self._file, self._size = path, file, file.size()
        self._at, self._held_at, self._held = 0, 0, memoryview(b"")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        at = offset + (0, self._at, self._size)[whence]
        if at < 0:
            raise OSError("a position before the start of the file")
        self._at = at
        return at

    def readinto(self, buffer: Any) -> int:
        if self._at >= self._size:
            return 0
        past = self._at - self._held_at - len(self._held)
        if past >= 0 or self._at < self._held_at:
            ahead = 0 if past else min(2 * len(self._held), _LARGEST_REQUEST_BYTES)
            self._fetch(min(max(len(buffer), ahead, _FIRST_REQUEST_BYTES), self._size - self._at))
        data = self._held[self._at - self._held_at :][: len(buffer)]
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)

    def _fetch(self, count: int) -> None:
        try:
            self._held_at, self._held = self._at, memoryview(self._file.read_at(count, self._at))
        except (OSError, ValueError) as error:
            try:
                how = "was rewritten" if version(self._path)[0] != self._size else None
            except FileNotFoundError:
                how = "was removed"
            raise (changed(self._path, how) if how else self._path.failure(error)) from None

    def close(self) -> None:
        self._file.close()
        super().close()


Place = Path | ObjectPath


def place_of(text: str) -> Place:
    """The path or the object that some text names. A URL that may hold a secret is refused, and not shown."""
    url = _URL.fullmatch(text)
    if not url:
        return Path(text)
    scheme, (bucket, _, key) = url[1].lower(), url[2].partition("/")
    if not _BUCKET.fullmatch(bucket) or "?" in key:
        raise InputError(
            f"{scheme}:// takes BUCKET/PATH, with no login and no query; give credentials in {_KEYS[scheme]}"
        )
    return ObjectPath(Bucket(scheme, bucket), "/".join(filter(None, key.split("/"))))
