"""The completion scripts, each in its real shell."""

import os
import shlex
import subprocess

import pytest

from tests.deploy.stack import require_programs
from tests.matchstream.cli.test_help import examples
from tests.support.cli import run_cli

# What is typed, and all that Tab then offers. The folder holds offers.csv.
CASES = {
    "matchstream s": {"solve", "serve"},
    "matchstream solve --capacity-": {"--capacity-left", "--capacity-right"},
    "matchstream solve --no-bi": {"--no-bipartite"},
    "matchstream solve offers.csv --format ": {"csv", "parquet", "jsonl"},
    "matchstream pair --metric ma": {"manhattan", "mahalanobis"},
    "matchstream explain --log-format j": {"json"},
    "matchstream serve --mini": {"--minimize"},
    "matchstream completion ": {"bash", "zsh", "fish"},
}
FILES = {"matchstream solve of": {"offers.csv"}, "matchstream solve --capacities of": {"offers.csv"}}

# Zsh completes only in its line editor, so this types into another zsh, and notes each match that is added.
ZSH = r"""
zmodload zsh/zpty
zpty shell zsh -f -i
zpty -w shell 'autoload -Uz compinit; compinit -u -D; source ../script'
zpty -w shell 'compadd() {
  local -a found
  [[ " $* " == *" -"[OAD]" "* ]] || { builtin compadd -O found "$@"; print -l -- $found >> ../offered }
  builtin compadd "$@"
}; finish() { print fini""shed }; zle -N finish; bindkey "^T" finish'
zpty -n -w shell "$1"$'\t\x14'
zpty -r shell seen '*finished*'
zpty -d shell
cat ../offered
"""


@pytest.fixture
def run(tmp_path):
    (folder := tmp_path / "work").mkdir()
    (folder / "offers.csv").touch()

    def run(shell, *arguments):
        require_programs(shell)
        (tmp_path / "script").write_text(run_cli("completion", shell).stdout)
        variables = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "TERM": "xterm"}
        done = subprocess.run(
            [shell, *arguments], cwd=folder, env=variables, capture_output=True, text=True, timeout=60
        )
        assert (done.returncode, done.stderr) == (0, "")
        return {line.partition("\t")[0] for line in done.stdout.splitlines() if line}

    return run


@pytest.mark.parametrize(
    ("typed", "offered"),
    [*CASES.items(), ("matchstream solve --format = p", {"parquet"}), *((typed, set()) for typed in FILES)],
)
def test_bash_as_the_help_sets_it_up(run, typed, offered):
    """Where the function offers nothing, `-o default` makes bash offer files."""
    [(program, argument)], words = examples("completion"), typed.split(" ")
    script = f"""
        matchstream() {{ [[ $* == "completion bash" ]] && cat ../script; }}
        {program} "{argument}"
        [[ $(complete -p matchstream) == *"-o default -F _matchstream"* ]] || exit 1
        COMP_WORDS=({shlex.join(words)}) COMP_CWORD={len(words) - 1}
        _matchstream
        printf '%s\\n' "${{COMPREPLY[@]}}"
    """
    assert run("bash", "-c", script) == offered


@pytest.mark.parametrize(("typed", "offered"), (CASES | FILES).items())
def test_zsh(run, typed, offered):
    assert run("zsh", "-f", "-c", ZSH, "zsh", typed) == offered


@pytest.mark.parametrize(("typed", "offered"), (CASES | FILES).items())
def test_fish(run, typed, offered):
    script = "function matchstream; end; source ../script; complete -C $argv[1]"
    assert run("fish", "--no-config", "-c", script, typed) == offered


def test_an_unknown_shell_is_refused():
    outcome = run_cli("completion", "csh")
    assert (outcome.status, outcome.stderr) == (2, "error: SHELL must be one of bash, zsh, fish, not 'csh'\n")
