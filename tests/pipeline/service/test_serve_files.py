"""`matchstream serve` on a growing folder, with no broker."""

import asyncio
import io
import json
import tarfile

import matchstream
from tests.support.published import records_of
from tests.support.service import Service


def append(path, text):
    with path.open("a") as file:
        file.write(text)
    return {str(path): path.stat().st_size}


def test_it_waits_follows_resumes_and_outlasts_a_rotation(tmp_path):
    folder, dead = tmp_path / "log", tmp_path / "dead.jsonl"
    first, second = folder / "1.csv", folder / "2.csv"
    arguments = (folder, "--bipartite", "--repeats", "latest", "--delimiter", ";", "--dead-letter", dead)
    with Service(*arguments, "--state", tmp_path / "state") as service:
        service.wait_until(lambda: f"waiting for {folder} to exist" in service.get("/readyz").text)
        folder.mkdir()
        service.wait_for(append(first, "u;v;weight\na;x;5\na;y;4\n"))
        service.wait_for(append(first, "b;x;4\n" + "oops\n" * 12))
        assert service.wait_for(append(second, "u;v;weight\na;y;7\n"), certified=True)["weight"] == 11
        (tmp_path / "result.json").write_bytes(service.get("/v1/result").body)
        with tarfile.open(fileobj=io.BytesIO(service.get("/v1/archive").body)) as archive:
            archive.extractall(tmp_path / "archive", filter="data")
        assert service.stop() == 0
    letters = [json.loads(line) for line in dead.read_text().splitlines()]
    assert [(x["offset"], x["record"]) for x in letters] == [(line, "oops") for line in range(5, 17)]

    ends = append(second, "c;z;1\n")
    options = {"bipartite": True, "repeats": "latest", "on_bad": "skip"}
    assert matchstream.solve(folder, range=tmp_path / "result.json", **options).weight == 11
    assert matchstream.verify(tmp_path / "archive", folder).weight == 11
    with Service(*arguments, "--state", tmp_path / "state") as service:
        assert service.wait_for(ends, certified=True)["weight"] == 12
        assert "resuming from the snapshot" in service.log
        second.rename(tmp_path / "2.old")
        append(second, "u;v;weight\nd;w;2\n")
        service.wait_until(
            lambda: service.matching() == {("a", "y"): (4, 1), ("b", "x"): (4, 1), ("d", "w"): (2, 1)}
        )
        service.wait_until(lambda: service.get("/readyz").status == 200)
    assert "no longer count" in service.log
    assert "broker" not in service.log
    assert len(dead.read_text().splitlines()) == 12


def test_it_publishes_a_files_pairs_to_a_topic(bootstrap, topic, tmp_path):
    append(log := tmp_path / "log.jsonl", '{"u": "a", "v": "x", "weight": 5}\n')
    with Service(log, "--state", tmp_path / "state", "--publish", f"kafka://{bootstrap}/{topic}") as service:
        service.wait_until(lambda: service.metrics()["published_results_total",])
    pair, manifest = (json.loads(value) for _, value in asyncio.run(records_of(bootstrap, topic)))
    assert (pair["weight"], manifest["summary"]["sources"]) == (5, [str(log)])
