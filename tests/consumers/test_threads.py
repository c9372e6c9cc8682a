"""How many cores a job has, and generators that run ahead in threads."""

import math

import pytest

from consumers import threads
from consumers.threads import chained, cpu_quota, in_thread, usable_cores, using_cores


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/a/b", {"a/cpu.max": "200000 100000\n", "a/b/cpu.max": "400000 100000\n"}, 2),
        ("0::/not/mounted", {"cpu.max": "50000 100000\n"}, 0.5),
        (
            "2:cpu,cpuacct:/a",
            {"cpu,cpuacct/cpu.cfs_quota_us": "3\n", "cpu,cpuacct/cpu.cfs_period_us": "1"},
            3,
        ),
        ("1:cpu:/\n0::/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, math.inf),
        ("nonsense", {}, math.inf),
    ],
)
def test_the_quota_of_a_control_group(groups, files, cores, tmp_path):
    for name, text in {"groups": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path / "groups", tmp_path) == cores


async def test_a_reader_has_the_cores_of_its_job(monkeypatch):
    monkeypatch.setattr(threads, "cpu_quota", lambda: 0.5)
    with using_cores(7):
        assert [cores async for cores in in_thread(usable_cores() for _ in range(2))] == [7, 7]
    assert usable_cores() == 1


@pytest.mark.parametrize("most", [1, 3, 100])
@pytest.mark.parametrize("count", [1, 4])
def test_chained_parts_keep_their_order_up_to_an_error(count, most):
    begun, closed, got = set(), set(), []

    def part(start):
        begun.add(start)
        try:
            for item in range(start, start + 5):
                if item in (22, 26):
                    raise ValueError(item)
                yield item
        finally:
            closed.add(start)

    with pytest.raises(ValueError, match="22"):
        got.extend(chained(map(part, range(0, 500, 5)), count, lambda _: 1, most))
    assert got == list(range(22))
    assert begun == closed
    assert max(begun) <= 20 + 5 * count
