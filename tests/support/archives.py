"""A service in this process with its HTTP interface, and what is needed to check its archives."""

import asyncio
import io
import tarfile
from contextlib import asynccontextmanager

from consumers.kafka.log import KafkaLog
from matchstream._options import requests
from pipeline.monitoring.status import Observer
from pipeline.service.loop import serve
from pipeline.service.status import ServiceStatus
from tests.support.served import shown
from tests.support.service import request
from tests.support.topics import eventually


class Running:
    def __init__(self, status, task, url):
        self.status, self.task, self.url = status, task, url

    async def until(self, condition):
        async def check():
            return self.task.result() if self.task.done() else condition()

        await eventually(check, seconds=200)

    async def covers(self, offsets):
        """Wait for a result of so many offsets in all."""
        status = self.status
        await self.until(
            lambda: status.served and sum(span["end"] for span in status.served.summary["range"]) == offsets
        )

    async def get(self, path, headers=None, method="GET"):
        return await asyncio.to_thread(request, self.url, path, headers, method)


@asynccontextmanager
async def running(url, **keywords):
    """Follows one topic, with the keywords of `serve`."""
    asked, status = requests.serve(keywords), ServiceStatus()
    log = KafkaLog([url], asked.problem.reading(asked.read), asked.client)
    task = asyncio.create_task(serve(log, asked, status, Observer()))
    try:
        async with shown(status, asked.token) as address:
            yield Running(status, task, address)
    finally:
        task.cancel()
        await asyncio.wait([task])


def unpacked(body, folder):
    with tarfile.open(fileobj=io.BytesIO(body)) as tar:
        tar.extractall(folder, filter="data")
    return folder
