"""The model on its own."""

import numpy as np
import pytest
import shaft
from shaft import AMBIENT, GAS, SOLID, Furnace, Operation

CASE_1, CASE_2 = Operation(), Operation(hot=1920.0, low=300.0)


@pytest.mark.parametrize(("operation", "hours"), [(CASE_1, 3.2), (CASE_2, 2.5)])
def test_it_gives_the_holding_times_of_the_paper(operation: Operation, hours: float) -> None:
    pattern = Furnace().steady(operation)
    assert shaft.holding_time(pattern, operation.production) == pytest.approx(hours, abs=0.1)


@pytest.mark.parametrize("seconds", [60.0, 600.0, np.inf])
@pytest.mark.parametrize("operation", [CASE_1, CASE_2, Operation(0.0, 3500.0, 0.0, 0.0)])
def test_the_energy_balance_closes(operation: Operation, seconds: float) -> None:
    furnace, sink = Furnace(specific_heat=1400.0, heat_loss=3.0), 200.0
    before = Furnace().steady(Operation(hot=1500.0))
    after = furnace.step(before, operation, seconds, sink)

    volume, leaving = shaft.HEIGHT * shaft.SECTION, shaft.controlled(after)
    gas = np.array(operation[:3]) / 3600 * shaft.GAS_HEAT @ (np.array(furnace.blast) - leaving.top)
    product = operation.production / 3600 * furnace.specific_heat * (leaving.discharge - AMBIENT)
    wall = furnace.heat_loss * volume * np.mean(after[:, 0, GAS] - AMBIENT)
    stored = shaft.BULK_DENSITY * furnace.specific_heat * volume * np.mean((after - before)[..., SOLID])
    assert gas == pytest.approx(product + wall + sink * volume + stored / seconds, abs=0.1)  # watts


def test_the_holding_time_of_a_known_pattern() -> None:
    """Hot from midway between rows 4 and 5 to midway between 9 and 10: a quarter of a 10-hour descent."""
    pattern = np.full(shaft.SHAPE, 700.0)
    pattern[5:10] = 800.0
    assert shaft.holding_time(pattern, CASE_1.production) == pytest.approx(2.5)
    assert shaft.holding_time(pattern, 0.0) == shaft.LONGEST_HOLDING
