"""A stand-in for S3 and Google Cloud Storage on loopback, which serves each folder of its root as a bucket.

It runs as a process of its own, since a client may hold the interpreter's lock while it waits.
"""

import hashlib
import json
import os
import re
import subprocess
import sys
from contextlib import contextmanager
from datetime import UTC, datetime
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

KEY, SECRET = "made-up-key", "made-up-secret"
FORBIDDEN = "forbidden"  # no one may read a bucket of this name


def _etag(path):
    return f'"{hashlib.md5(path.read_bytes()).hexdigest()}"'


def _modified(path):
    return datetime.fromtimestamp(path.stat().st_mtime, UTC).isoformat().replace("+00:00", "Z")


def _listing(bucket, query):
    """The objects and the prefixes that a query asks for."""
    prefix, after = query.get("prefix", ""), query.get("start-after", "")
    keys = sorted(str(path.relative_to(bucket)) for path in bucket.rglob("*") if path.is_file())
    rests = [key.removeprefix(prefix) for key in keys if key.startswith(prefix) and key > after]
    deeper = [rest for rest in rests if "/" in rest and query.get("delimiter")]
    prefixes = sorted({f"{prefix}{rest.partition('/')[0]}/" for rest in deeper})
    return [prefix + rest for rest in rests if rest not in deeper], prefixes


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def reply(self, status, body=b"", headers=()):
        body = body.encode() if isinstance(body, str) else body
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **dict(headers)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def do_GET(self):
        url = urlsplit(self.path)
        path, query = unquote(url.path), dict(parse_qsl(url.query))
        if google := re.fullmatch(r"(?:/download)?/storage/v1/b/([^/]+)(/o)?/?(.*)", path):
            self.google(Path(google[1]), google[2], google[3], query)
        else:
            bucket, _, key = path[1:].partition("/")
            self.amazon(Path(bucket), key, query)

    do_HEAD = do_GET

    def amazon(self, bucket, key, query):
        """Google's XML interface, which deltalake uses, is the same."""

        def error(status, code):
            self.reply(status, f"<Error><Code>{code}</Code><Message>{escape(login)}</Message></Error>")

        login = self.headers.get("Authorization", "")
        if bucket.name == FORBIDDEN or (login.startswith("AWS") and f"={KEY}/" not in login):
            return error(403, "AccessDenied")
        if not bucket.is_dir():
            return error(404, "NoSuchBucket")
        if key:
            found = (bucket / key).is_file() and not key.endswith("/")
            return self.content(bucket / key) if found else error(404, "NoSuchKey")
        keys, prefixes = _listing(bucket, query)
        entries = [
            f"<Contents><Key>{escape(key)}</Key><Size>{(bucket / key).stat().st_size}</Size>"
            f"<LastModified>{_modified(bucket / key)}</LastModified></Contents>"
            for key in keys
        ] + [f"<CommonPrefixes><Prefix>{escape(prefix)}</Prefix></CommonPrefixes>" for prefix in prefixes]
        self.reply(
            200, f"<ListBucketResult><KeyCount>{len(entries)}</KeyCount>{''.join(entries)}</ListBucketResult>"
        )

    def google(self, bucket, objects, key, query):
        def error(status):
            self.reply(status, json.dumps({"error": {"code": status, "message": "refused"}}))

        def described(key):
            path = bucket / key
            return {
                "bucket": bucket.name,
                "name": key,
                "size": path.stat().st_size,
                "timeCreated": _modified(path),
            }

        if bucket.name == FORBIDDEN:
            return error(403)
        if not bucket.is_dir() or (key and (key.endswith("/") or not (bucket / key).is_file())):
            return error(404)
        if query.get("alt") == "media":
            return self.content(bucket / key)
        if key or not objects:
            return self.reply(200, json.dumps(described(key) if key else {"name": bucket.name}))
        keys, prefixes = _listing(bucket, query)
        self.reply(200, json.dumps({"items": list(map(described, keys)), "prefixes": prefixes}))

    def content(self, path):
        data = path.read_bytes()
        headers = {"ETag": _etag(path), "Last-Modified": formatdate(path.stat().st_mtime, usegmt=True)}
        asked = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        if not asked:
            return self.reply(200, data, headers)
        start = int(asked[1]) if asked[1] else max(len(data) - int(asked[2]), 0)
        piece = data[start : int(asked[2]) + 1 if asked[1] and asked[2] else None]
        if not piece:
            return self.reply(416, "<Error><Code>InvalidRange</Code></Error>")
        self.reply(
            206, piece, headers | {"Content-Range": f"bytes {start}-{start + len(piece) - 1}/{len(data)}"}
        )


class _Server(ThreadingHTTPServer):
    def handle_error(self, request, address):
        if not isinstance(sys.exception(), ConnectionError):  # a client may hang up once it has enough
            super().handle_error(request, address)


@contextmanager
def running_store(root):
    """Yields the server's URL."""
    with subprocess.Popen([sys.executable, "-I", __file__], cwd=root, stdout=subprocess.PIPE) as child:
        try:
            yield f"http://127.0.0.1:{int(child.stdout.readline())}"
        finally:
            child.kill()


def point_clients_at(url, monkeypatch):
    """Leave no client a reason to look for credentials, a region or a host anywhere else."""
    for name in list(os.environ):
        if name.upper().startswith(("AWS_", "GOOGLE_", "GCE_", "CLOUD_STORAGE_")) or name.upper().endswith(
            "_PROXY"
        ):
            monkeypatch.delenv(name)
    address = url.removeprefix("http://")
    settings = {
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": url,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_EC2_METADATA_SERVICE_ENDPOINT": url,
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "STORAGE_EMULATOR_HOST": url,
        "GOOGLE_SKIP_SIGNATURE": "true",
        **dict.fromkeys(("GCE_METADATA_HOST", "GCE_METADATA_IP", "GCE_METADATA_ROOT"), address),
        "http_proxy": url,
        "https_proxy": url,
        "no_proxy": "127.0.0.1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)


if __name__ == "__main__":
    server = _Server(("127.0.0.1", 0), _Handler)
    print(server.server_port, flush=True)
    server.serve_forever()
