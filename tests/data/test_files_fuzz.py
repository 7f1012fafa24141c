"""Random tables come back cell for cell or are refused; damaged files get a panelcraft error."""

import contextlib
import csv
import io
import random
import warnings

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc

WORDS = ["Acme, Inc.", 'say "hi"', "a;b", "Öl", "北京", "two\nlines", "x", "Note AG", "3M", "No. 1", "Mar"]
KINDS = {
    "whole": lambda rng: rng.randint(-50, 5000),
    "real": lambda rng: round(rng.gauss(0, 10 ** rng.randint(0, 5)), rng.randint(1, 4)),
    "thousandths": lambda rng: rng.randint(1000, 99_999) / 1000,
    "word": lambda rng: rng.choice(WORDS),
    "code": lambda rng: f"0{rng.randint(0, 99):02}",
}


def table(rng):
    """The names and rows of a panel, and its text in a random style."""
    kinds = rng.choices(list(KINDS), k=rng.randint(1, 4))
    names, share = ["id", "year", *(f"{kind} {k}" for k, kind in enumerate(kinds))], rng.choice([0, 0.1, 0.6])
    unit = rng.choice([int, "firm {}".format, "{:04}".format])
    rows = [
        [unit(k // 4), 2000 + k % 4, *(None if rng.random() < share else KINDS[kind](rng) for kind in kinds)]
        for k in range(rng.choice([3, 8, 8, 30, 30, 30, 1100]))
    ]
    decimal, groups, mark = rng.choice(".,"), rng.choice(["", ","]), rng.choice(["", ".", "..", "NA", "#N/A"])

    def cell(value):
        if isinstance(value, int | float):
            return format(value, groups).translate(str.maketrans(".,", ",." if decimal == "," else ".,"))
        return mark if value is None else value

    above = rng.choice([[], [["Table 2: sales, 2000 to 2003"]], [["Sales"], ["In euros", "2024"], []]])
    below = rng.choice([[], [["Source: own survey"]], [[], ["Provisional figures, as of 2024"], ["Notes:", "none"]]])
    lines = [*above, names, *([*row[:2], *map(cell, row[2:])] for row in rows), *below]
    lines.insert(rng.randrange(len(lines)), [])
    if rng.random() < 0.5:
        lines = [line + [""] * (len(names) - len(line)) for line in lines]
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    delimiter = rng.choice(";\t" if groups and decimal == "," else ",;\t")  # between commas, 1.234 is a decimal
    csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting).writerows(lines)
    return names, rows, text.getvalue(), decimal


@pytest.mark.filterwarnings("ignore:.*may hold whole rows")
def test_tables_come_back(tmp_path, draws=120):
    rng, path = random.Random(0), tmp_path / "data"
    for _ in range(draws):
        names, rows, text, decimal = table(rng)
        path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
        try:
            frame = pc.read(path)
        except pc.InputError as error:
            assert "decimal=" in str(error), text[:500]
            frame = pc.read(path, decimal=decimal)
        assert list(frame) == names, text[:500]
        assert frame.astype(object).where(frame.notna(), None).to_numpy().tolist() == rows, text[:500]


@pytest.mark.parametrize("form", ["csv", "excel", "stata", "parquet", "feather"])
def test_damaged_files(tmp_path, form, draws=60):
    rng, path, refused = random.Random(0), tmp_path / "data", 0
    frame = pd.DataFrame({"id": list("aabbcc"), "t": ["2001-01-31", "2001-02-28"] * 3, "x": np.arange(6) / 4})
    getattr(frame, f"to_{form}")(sound := io.BytesIO())
    for _ in range(draws):
        content = bytearray(sound.getvalue())
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(content))
            content[at : at + rng.choice([0, 1, 1, 1, 9])] = [rng.choice([*b'\0\xff",\n19-', rng.randrange(256)])]
        path.write_bytes(content)
        with warnings.catch_warnings(), contextlib.suppress(pc.InputError):
            warnings.simplefilter("ignore", pc.PanelcraftWarning)
            refused += 1
            assert len(pc.read(path, "id", "t")) > 0
            refused -= 1
    assert refused
    path.write_bytes(sound.getvalue())
    assert list(pc.read(path, "id", "t").frame.x) == list(frame.x)
