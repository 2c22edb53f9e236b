"""`pytest` runs these in virtual time, and `pytest --plc=hil` against the plant over Modbus TCP."""

import pytest
from smooth import Smooth


def test_the_level_comes_to_the_setpoint_and_stays(plc):
    plc["setpoint"] = 60.0
    trace = plc.trace("level")
    plc.run("20s")
    plc.stays(lambda: abs(plc["level"] - 60.0) < 0.5, "3s")
    assert trace["level"].max() < 66.0


def test_the_valve_shuts_when_the_gauge_drops_out(plc):
    plc.run_until(lambda: plc["valve"] > 5.0, timeout="5s")
    plc.disconnect("tank")
    plc.run_until(lambda: not plc["level_ok"], timeout="5s")
    assert plc["valve"] == 0.0


@pytest.mark.live  # this one may also run on the real controller, with `pytest --plc=live`
def test_a_high_level_raises_the_alarm_after_a_delay(plc):
    plc.force("level", 95.0)
    plc.stays(lambda: not plc["high_level"], "500ms")
    plc.run_until(lambda: plc["high_level"], timeout="5s")


def test_the_filter_goes_half_way_when_its_lag_is_one_scan():
    smooth = Smooth(lag=0.1, dt=0.1)
    smooth(x=0.0)
    assert smooth(x=8.0).y == pytest.approx(4.0)
