"""Every command: options that are given twice, the help, a closed pipe, and complete JSON."""

import json
import os
import subprocess
import sys

import pytest
from typer.main import get_command

import pr_models as pr
from pr_models.cli.main import app

COMMANDS = get_command(app).commands


def parsed(name, *words):
    """What the command would be called with."""
    command = COMMANDS[name]
    needed = [p for p in command.params if p.required and p.opts[0] not in words]
    arguments = ["nine-pages" for p in needed if p.param_type_name == "argument"]
    options = [f"{p.opts[0]}=1" for p in needed if p.param_type_name == "option"]
    return command.make_context(name, [*arguments, *options, *words]).params


@pytest.mark.parametrize("name", COMMANDS)
def test_an_option_given_twice_is_used_twice_or_refused(name):
    for option in COMMANDS[name].params:
        flag = option.opts[0]
        if option.param_type_name == "argument":
            continue
        if option.is_flag:
            assert parsed(name, flag, flag) == parsed(name, flag)
        elif option.multiple:
            assert list(map(str, parsed(name, flag, "1", f"{flag}=2")[option.name])) == ["1", "2"]
        else:
            assert parsed(name, flag, "1", f"{flag}=1") == parsed(name, flag, "1")
            with pytest.raises(pr.InputError, match=f'{flag} takes one value, but has "1" and "2"'):
                parsed(name, flag, "1", f"{flag}=2", flag, "1")


def test_one_number_in_two_spellings_is_one_value(cli):
    once = cli("rank", "nine-pages", "--damping", "0.5")
    assert cli("rank", "nine-pages", "--damping", "0.5", "--damping", ".50") == once
    assert cli("rank", "nine-pages", "--damping", "0.5", "--damping", "0.6")[:2] == (2, "")


def test_a_value_that_looks_like_an_option_is_no_repeat():
    assert parsed("rank", "--home", "--top", "--top", "3")["top"] == 3


@pytest.mark.parametrize("words", [[], *([name] for name in COMMANDS)], ids=str)
def test_the_help_shows_no_value_for_a_flag(cli, words):
    status, shown, _ = cli(*words, "--help")
    assert status == 0
    assert "--help" in shown
    assert "bool" not in shown.lower()


@pytest.mark.parametrize(
    ("words", "buffering"),
    [("rank nine-pages", ""), ("instances", ""), ("instances", "1")],
)
def test_a_closed_pipe_ends_a_command_quietly(words, buffering):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        [sys.executable, "-m", "pr_models", *words.split()],
        stdout=writing,
        stderr=subprocess.PIPE,
        env={**os.environ, "PYTHONUNBUFFERED": buffering},
        text=True,
        check=False,
    )
    os.close(writing)
    said = [line for line in done.stderr.splitlines() if not line.startswith("Read ")]
    assert (done.returncode, said) == (141, [])


def test_the_json_of_a_menu_lists_its_links(cli, tmp_path):
    (tmp_path / "ring.csv").write_text("source,target\na,b\nb,c\nc,d\nd,a\n")
    words = ["--boost", "d", "--menu", "a", "b", "c", "--json"]
    record = json.loads(cli("suggest", tmp_path / "ring.csv", *words)[1])
    links = {(link["source"], link["target"], link["action"]) for link in record["links"]}
    assert links == {("a", "d", "add"), ("b", "d", "add")}
    gains = sum(link["gain"] for link in record["links"])
    assert gains == pytest.approx(record["value"] - record["baseline"])
