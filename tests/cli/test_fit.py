import json
import subprocess
import sys

import pytest

import panelcraft as pc
from panelcraft.cli import main
from support import close

EXAMPLE = ["fit", "example:grunfeld", "inv ~ value + capital"]


def test_the_first_command_prints_a_table():
    command = [sys.executable, "-m", "panelcraft", *EXAMPLE, "--entity", "firm", "--time", "year", "--cluster", "firm"]
    rows = [line.split() for line in subprocess.check_output(command, text=True).splitlines()]
    assert ["value", "0.11012", "0.015194"] in [row[:3] for row in rows]


def test_a_users_file_gives_the_librarys_numbers(frame, tmp_path, capsys):
    frame.to_csv(tmp_path / "own.csv", index=False)
    flags = "--entity unit --time year --effects twoway --weights w --cluster unit --cluster year --format json"
    assert main(["fit", str(tmp_path / "own.csv"), "y ~ x1 + fixed", *flags.split()]) == 0
    output = capsys.readouterr()
    expected = pc.FixedEffects("y ~ x1 | unit + year", frame, weights="w").fit(cluster=["unit", "year"])
    close(json.loads(output.out)["coefficients"][0]["std_error"], expected.std_errors["x1"])
    assert output.err == "panelcraft: warning: dropped 'fixed': absorbed by the effects\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "required"),
        (["fit", "nowhere.csv", "y ~ x"], "cannot read"),
        (["fit", "example:nothing", "y ~ x"], "no example"),
        (["fit", "example:grunfeld", "inv ~ valeu"], "did you mean 'value'"),
        (["fit", "example:klein", "gnp ~ taxes"], "--entity"),
        ([*EXAMPLE, "--model", "pooled", "--effects", "time"], "does not apply"),
        ([*EXAMPLE, "--effects", "entity", "--effects", "time"], "given twice"),
        ([*EXAMPLE, "--model", "ld"], "needs --lag"),
        (["fit", "example:grunfeld", "inv ~ value | 0"], "asks for no effects"),
        ([*EXAMPLE, "--format", "pdf"], "invalid choice"),
        ([*EXAMPLE, "--level", "95"], "between 0 and 1"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(capsys, arguments, message):
    assert main(arguments) == 2
    output = capsys.readouterr()
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert message in output.err
