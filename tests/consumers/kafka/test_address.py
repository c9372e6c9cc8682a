"""Kafka addresses and client options."""

import subprocess
import sys

import pytest

from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.kafka.address import Address
from consumers.kafka.log import KafkaLog
from matchstream._options import requests


def test_the_order_of_servers_and_topics_does_not_change_the_name():
    log = KafkaLog(["kafka://B:2,[::1]:1/y", "kafka://[::1]:1,b:2/x", "kafka://[::1]:1,b:2/x"], ReadOptions())
    assert log.name == "kafka://[::1]:1,b:2/x kafka://[::1]:1,b:2/y"


@pytest.mark.parametrize(
    "url", ["h:1/t", "kafka://h:1", "kafka://h/t", "kafka://h:70000/t", "kafka://a..b:1/t", "kafka://h:1/a/b"]
)
def test_a_malformed_address_is_refused(url):
    with pytest.raises(InputError):
        Address.parse(url)


def test_a_password_in_an_address_is_not_echoed():
    with pytest.raises(InputError) as caught:
        Address.parse("kafka://me:hunter2@h:1/t")
    assert "hunter2" not in str(caught.value)


def test_topics_of_two_clusters_are_refused():
    with pytest.raises(InputError, match="same servers"):
        KafkaLog(["kafka://a:1/x", "kafka://b:1/y"], ReadOptions())


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), float("inf")])
def test_the_timeout_is_a_positive_number(seconds):
    with pytest.raises(InputError, match="--broker-timeout"):
        requests.solve({"broker_timeout": seconds})


def test_options_import_nothing_heavy():
    code = "import sys, consumers.kafka.options; print({'aiokafka', 'numpy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
