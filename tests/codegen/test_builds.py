import math
import random
import struct
from datetime import datetime, timedelta

import numpy as np
import pytest

from cyplc import Fault, Simulation
from cyplc.codegen import compiler
from support import program, write


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The cache's folder, and a list that grows with each compilation."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    compiled, real = [], compiler.compile_program
    monkeypatch.setattr(compiler, "compile_program", lambda checked: compiled.append(1) or real(checked))
    return tmp_path / "cyplc", compiled


def answer(tmp_path, number):
    plc = Simulation(write(tmp_path / "project", {"main.st": program("n : INT;", f"n := {number};")}))
    plc.scan()
    return plc["main.n"]


def test_the_cache_serves_the_same_source_and_no_other(cache, tmp_path):
    assert [answer(tmp_path, number) for number in (1, 1, 2, 1)] == [1, 1, 2, 1]
    assert len(cache[1]) == 2


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:]],
)
def test_a_damaged_entry_is_rebuilt(cache, tmp_path, damage):
    answer(tmp_path, 1)
    (entry,) = cache[0].iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert (answer(tmp_path, 1), answer(tmp_path, 1), len(cache[1])) == (1, 1, 2)


def test_a_cache_that_others_can_write_is_not_used(cache, tmp_path):
    answer(tmp_path, 1)
    cache[0].chmod(0o777)
    assert (answer(tmp_path, 1), len(cache[1])) == (1, 2)


def test_jumps_locals_and_in_outs_work_across_the_pieces_of_a_long_body(tmp_path):
    filler = "sum := sum + a[LOWER_BOUND(a, 1)];\n" * 150
    function = f"""
        FUNCTION long : DINT
        VAR_IN_OUT a : ARRAY[*] OF DINT; END_VAR VAR i, sum : DINT; END_VAR
        FOR i := 1 TO 9 DO
          {filler} IF i = 1 THEN CONTINUE; END_IF;
          {filler} IF i = 3 THEN EXIT; END_IF;
          {filler}
        END_FOR;
        long := sum; {filler} IF sum > 0 THEN RETURN; END_IF; {filler} long := -1;
        END_FUNCTION
    """
    plc = Simulation(
        write(
            tmp_path,
            {"main.st": program("one : ARRAY[4..4] OF DINT := [1]; n : DINT;", "n := long(one);", function)},
        )
    )
    plc.scan()
    assert plc["main.n"] == 150 * (1 + 3 + 2)


def test_the_watchdog_ends_work_that_has_no_loop(tmp_path):
    calls = "".join(
        f"FUNCTION f{n} : DINT f{n} := f{n + 1}() + f{n + 1}(); END_FUNCTION\n" for n in range(60)
    )
    last = "VAR_GLOBAL g : DINT; END_VAR FUNCTION f60 : DINT g := g * g + 1; f60 := g; END_FUNCTION\n"
    with pytest.raises(Fault, match="watchdog"):
        Simulation(write(tmp_path, {"main.st": program("n : DINT;", "n := f0();", calls + last)})).scan()


def test_a_multiply_and_an_add_are_rounded_apart(tmp_path):
    plc = Simulation(write(tmp_path, {"main.st": program("a, b, c, y : LREAL;", "y := a * b + c;")}))
    plc["main.a"], plc["main.b"], plc["main.c"] = 1 + 2**-30, 1 - 2**-30, -1.0
    plc.scan()
    assert plc["main.y"] == 0.0  # fused, it would be -2 ** -60


@pytest.mark.parametrize(
    ("type_", "code", "shortest"), [("LREAL", "d", repr), ("REAL", "f", lambda x: str(np.float32(x)))]
)
def test_a_real_becomes_the_shortest_text_that_reads_back(tmp_path, type_, code, shortest):
    plc = Simulation(
        write(
            tmp_path,
            {
                "main.st": program(
                    f"x, back : {type_}; s : STRING;", f"s := TO_STRING(x); back := STRING_TO_{type_}(s);"
                )
            },
        )
    )
    dice = random.Random(1)
    patterns = [struct.unpack(code, dice.randbytes(struct.calcsize(code)))[0] for _ in range(500)]
    for x in filter(
        math.isfinite, patterns + [round(dice.uniform(-1e4, 1e4), dice.randint(0, 6)) for _ in range(500)]
    ):
        plc["main.x"] = x
        plc.scan()
        assert plc["main.back"] == plc["main.x"]
        assert float(plc["main.s"]) == float(shortest(plc["main.x"]))


def test_dates_and_durations_as_text_agree_with_python(tmp_path):
    body = "s := TO_STRING(stamp); back := STRING_TO_DT(s); day := DAY_OF_WEEK(DT_TO_DATE(stamp)); again := STRING_TO_TIME(TO_STRING(span));"
    plc, dice = (
        Simulation(
            write(
                tmp_path,
                {"main.st": program("stamp, back : DT; s : STRING; day : INT; span, again : TIME;", body)},
            )
        ),
        random.Random(1),
    )
    for _ in range(500):
        span = timedelta(microseconds=dice.randint(-9 * 10**15, 9 * 10**15))
        stamp = (datetime(1970, 1, 1) + span).replace(microsecond=0)
        plc["main.stamp"], plc["main.span"] = stamp, span
        plc.scan()
        assert [plc[f"main.{name}"] for name in ("s", "back", "day", "again")] == [
            f"DT#{stamp:%Y-%m-%d-%H:%M:%S}",
            stamp,
            stamp.isoweekday() % 7,
            span,
        ]
