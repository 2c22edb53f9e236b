from cyplc.ext.channel import Queue
from cyplc.ext.image import InputTable, Step
from cyplc.ext.points import Inputs, Outputs, Rows, Served

class Reading(Step):
    online: bool
    def __init__(self, inputs: Inputs, served: Served) -> None: ...

class Publishing(Step):
    def __init__(self, inputs: InputTable) -> None: ...

class Writing(Step):
    online: bool
    def __init__(
        self,
        outputs: Outputs,
        served: Served,
        places: Rows,
        targets: list[Rows],
        queues: list[Queue],
        rewrite: int,
    ) -> None: ...

class Series(Step):
    def __init__(self, steps: list[Step]) -> None: ...
    def __call__(self, now: int) -> int: ...
