"""What a result's id depends on."""

import hashlib
import json

import pytest

from pipeline.service.publish.result_records import manifest_record, result_id

RELEASED = {"weight": 2.5, "read": {"window": "5m"}, "result": 3, "replays": 1, "timestamp": 9.0}
SUMMARY = RELEASED | {"locked": 0, "held": 0, "refused_locks": 0, "as_of": 8.0}


def test_a_result_without_fixed_pairs_keeps_its_released_id():
    hashed = b'[7, {"read": {"window": "5m"}, "weight": 2.5}]'
    assert result_id(7, SUMMARY) == result_id(7, RELEASED) == hashlib.sha256(hashed).hexdigest()[:32]


def test_the_clock_alone_makes_no_new_result():
    later = {"as_of": 60.0, "timestamp": 61.0, "read": {"window": "5m", "as_of": 60.0, "redated": []}}
    assert result_id(7, SUMMARY | later) == result_id(7, SUMMARY)


@pytest.mark.parametrize("change", [{"locked": 1}, {"held": 1}, {"refused_locks": 1}, {"read": {}}])
def test_fixed_pairs_and_options_do_and_the_manifest_carries_them(change):
    summary = SUMMARY | change
    assert result_id(7, summary) != result_id(7, SUMMARY)
    assert json.loads(manifest_record("id", 7, summary)[1])["summary"] == summary
