"""Every shell block runs, or names only what exists. The JSON sample has a real answer's shape."""

import json

import pytest

from tests.docs.pages import blocks, lines_of
from tests.docs.shell import require_runnable, uses_kafka
from tests.docs.unrun import check_unrun, is_unrun


def marked(block):
    marks = [pytest.mark.kafka] if any(map(uses_kafka, lines_of(block))) else []
    marks += [pytest.mark.ray] if "--ray" in block.code else []
    return pytest.param(block, id=str(block), marks=marks)


@pytest.mark.slow
@pytest.mark.parametrize("block", [*map(marked, blocks("sh"))])
def test_a_shell_block_does_what_it_says(block, shell):
    lines = lines_of(block)
    assert lines
    for at, line in enumerate(lines):
        if is_unrun(line):
            check_unrun(line, lines[:at])
        else:
            shell.run(line)


def shape(value):
    if isinstance(value, dict):
        return {key: shape(each) for key, each in value.items()}
    return [shape(each) for each in value] if isinstance(value, list) else type(value)


@pytest.mark.kafka
@pytest.mark.parametrize("block", blocks("json"), ids=str)
def test_a_json_sample_has_the_shape_of_an_answer(block, shell):
    assert block.heading.startswith("/v1/"), "a sample stands under the path that answers with it"
    shell.run("matchstream serve kafka://HOST:PORT/offers --bipartite --state state")
    assert shape(json.loads(block.code)) == shape(shell.ask(block.heading.format(id="driver-17")))


@pytest.mark.parametrize(
    "line",
    [
        "matchstream solve kafka://HOST:PORT/offers",
        "matchstream solve kafka://kafka/offers",
        "matchstream solve kafka://127.0.0.1:1234,other:1/offers",
        "matchstream solve kafka://127.0.0.1:12345/offers",
        "matchstream solve a.csv --listen 8080",
        "matchstream solve a.csv --listen 0.0.0.0:1234",
        "matchstream solve a.csv --schema-registry https://other.example.com",
        "matchstream solve a.csv --ray auto",
        "export MATCHSTREAM_RAY=auto",
        "python examples/read_results.py broker:19092 matches",
        "curl service/v1/result",
        "curl 127.0.0.1:1234/v1/result service/v1/result",
        "cat a.csv | ray start",
    ],
)
def test_a_line_that_could_reach_elsewhere_is_refused(line):
    with pytest.raises(AssertionError, match=r"^not an? "):
        require_runnable(line, {"127.0.0.1:1234"})


@pytest.mark.parametrize(
    "line",
    [
        "make absent",
        "make test ABSENT=1",
        "pip install matchstream",
        "pip install '.[absent]'",
        "pip install 'matchstream[absent] @ git+URL'",
        "pip install dist/matchstream-0.1.0-py3-none-any.whl",
        "python -m benchmarks.absent",
        "python -m benchmarks.soak --absent",
        "docker build --file absent --tag matchstream:0.1.0 .",
        "docker push REGISTRY/matchstream:0.1.0",
        "kubectl create secret generic matchstream --from-file=token",
        "kubectl get pods",
    ],
)
def test_a_line_that_names_what_is_not_there_fails(line):
    with pytest.raises(AssertionError):
        check_unrun(line)
