"""The routes, and the life of the page's process."""

import os
import signal
import socket
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from support import cyplc, is_alive, program, running, wait_for, write
from web.harness import HOSTILE, Visitor, oven, serving
from web.stream import Stream


@pytest.fixture(scope="module")
def engineer(guarded):
    return Visitor(guarded.url, "engineer")


def workers(controller):
    pid = controller.process.pid
    children = map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())
    return [child for child in children if b"web.worker" in Path(f"/proc/{child}/cmdline").read_bytes()]


def test_variables_are_listed_by_pages_and_searched(engineer):
    first, rest = engineer.get("variables", under="table"), engineer.get("variables", under="table", skip=200)
    assert (len(first["variables"]), first["more"], len(rest["variables"]), rest["more"]) == (
        200,
        True,
        100,
        False,
    )
    assert rest["variables"][-1]["name"] == "table[2,150]"
    (found,) = engineer.get("variables", search="OVEN wanted")["variables"]
    assert (found["name"], found["type"], found["unit"]) == ("setpoint", "LREAL", "C")


def test_each_change_is_made_and_logged_with_its_author(guarded, engineer):
    engineer.post("set", values={"table[1,2]": "16#10"}, typed=True)
    engineer.post("edit", loop="main.pi", pin="SP", value=200)
    assert (guarded["table[1,2]"], guarded["setpoint"]) == (16, 200)
    engineer.post("force", values={"count": 5})
    assert engineer.reading("COUNT") == {"value": 5, "text": "5", "quality": "forced"}
    assert engineer.post("set", values={"count": 6}) == {"held": ["count"]}
    assert engineer.post("unforce", names=["count"]) == {"released": ["count"]}
    engineer.post("stop")
    assert engineer.reading("count")["quality"] == "stopped"
    engineer.post("start")
    wait_for(lambda: engineer.reading("count")["quality"] == "good")
    texts = [
        "set table[1,2] = 16#10",
        "set setpoint = 200",
        "force count = 5",
        "set count = 6",
        "unforce count",
    ]
    logged = [text for _, who, text in reversed(engineer.events()) if who == "engineer"]
    assert logged[-7:] == [*texts, "STOP", "RUN"]


@pytest.mark.parametrize(
    ("route", "body", "status", "cause"),
    [
        ("set", {"values": {"setpont": 1}}, 400, "did you mean `setpoint`"),
        ("set", {"values": {"setpoint": 301}}, 400, "between 50 and 300"),
        ("set", {"values": {"heat": "nan"}, "typed": True}, 400, "finite"),
        ("set", {"values": {"heat": "1,5"}, "typed": True}, 400, "not a number"),
        ("set", {"values": {"heat": 1}, "typed": True}, 400, "text"),
        ("set", {"values": {"heat": 1, "table[1,1]": 40000}}, 400, "outside the range"),
        ("set", {"values": {"heat": None}}, 400, "cannot take"),
        ("set", {"value": {}}, 400, "values"),
        ("force", {"values": {"heat": [1]}}, 400, "cannot take"),
        ("unforce", {"names": []}, 400, "must list"),
        ("edit", {"loop": "main.pi", "pin": "TI", "value": 1}, 409, "the program decides"),
        ("edit", {"loop": "main.pi", "pin": "PV", "value": 1}, 409, "the program decides"),
        ("edit", {"loop": "main.pi", "pin": "SP", "variable": "heat", "value": 60}, 409, "now comes from"),
        ("edit", {"loop": "main.pi", "pin": "MANUAL", "value": "no"}, 400, "true or false"),
        ("edit", {"loop": "main", "pin": "SP", "value": 60}, 400, "no loop"),
        ("acknowledge", {"name": "main.pi"}, 400, "not an ALARM"),
    ],
)
def test_a_wrong_change_is_refused_whole_with_its_cause(guarded, engineer, route, body, status, cause):
    assert cause in engineer.post(route, status, **body)["error"]
    assert guarded["heat"] == 20


@pytest.mark.parametrize(
    "path",
    [
        "values?name=nothing",
        "variables?skip=-1",
        "source?file=../plc.toml",
        "events?count=nan",
        "history",
        "history?name=count&from=9&to=1",
        "history.csv?name=setpoint",
    ],
)
def test_a_wrong_query_is_refused(engineer, path):
    response = engineer.send("GET", f"/api/{path}")
    assert (response.status, response.text[:9]) == (400, '{"error":')


def test_a_body_that_is_not_json_is_refused(engineer):
    for body in (b"{", b"\xff", b"[]", b"[" * 50_000):
        assert engineer.send("POST", "/api/set", body).status == 400


def test_the_stream_has_what_was_asked_for(engineer):
    with Stream(engineer) as stream:
        stream.send({"watch": ["count", "nothing"], "loops": ["main.pi"]})
        first = stream.frame(lambda frame: frame["values"])
        assert list(first["values"]) == ["count"]
        assert first["edits"]["main.pi"]["MANUAL"] == {
            "variable": "manual",
            "inverted": False,
            "value": False,
        }
        stream.frame(lambda frame: frame["values"]["count"]["value"] != first["values"]["count"]["value"])


def test_prometheus_reads_the_metrics(engineer):
    families = text_string_to_metric_families(engineer.send("GET", "/metrics").text)
    figures = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert (figures["cyplc_state", "RUN"], figures["cyplc_state", "FAULT"]) == (1, 0)
    assert figures["cyplc_task_scans_total", "main"] > 0


def test_text_stays_text_in_the_history_and_its_csv(engineer):
    engineer.post("set", values={"note": HOSTILE})
    quoted = "\"'" + HOSTILE.replace('"', '""') + '"'
    wait_for(lambda: quoted in engineer.send("GET", "/api/history.csv?name=note").text)
    assert engineer.reading("note")["value"] == HOSTILE
    plotted = engineer.get("history", name=["count", HOSTILE])
    assert plotted["count"]["values"]
    assert plotted[HOSTILE] is None


def test_the_process_starts_with_the_first_visit_is_replaced_and_ends_with_the_supervisor(tmp_path):
    with serving(oven(tmp_path)) as controller:
        assert not workers(controller)
        visitor = Visitor(controller.url)
        visitor.get("status")
        (first,) = workers(controller)
        os.kill(first, signal.SIGKILL)
        wait_for(lambda: not is_alive(first))
        assert visitor.get("status")["state"] == "RUN"
        (second,) = workers(controller)
        controller.end(signal.SIGKILL)
        wait_for(lambda: not is_alive(second))


def test_only_an_address_that_was_asked_for_must_be_free(tmp_path):
    with ExitStack() as stack:
        with suppress(OSError):  # another controller has it already
            stack.enter_context(socket.create_server(("127.0.0.1", 8131)))
        with serving(oven(tmp_path, "")) as controller:
            assert Visitor(controller.url).get("status")["pid"] == controller.process.pid
        port = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
        refusal = cyplc("run", oven(tmp_path, f"listen = {port}"), status=1).stderr
        assert f"cannot listen at 127.0.0.1:{port}: address already in use" in refusal


def test_the_page_can_be_switched_off(tmp_path):
    with running(
        write(tmp_path, {"main.st": program("x : INT;"), "plc.toml": "web.enabled = false"})
    ) as controller:
        assert controller.status()["servers"] == {}
