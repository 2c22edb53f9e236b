"""Field I/O: variables mapped to Modbus and OPC UA points, over real lines or coupled in memory."""

from cyplc.field.binding import bind
from cyplc.field.coupling import Coupling, couple
from cyplc.field.errors import FieldError
from cyplc.field.plant import check_plant
from cyplc.field.points import PointMap

__all__ = ["Coupling", "FieldError", "PointMap", "bind", "check_plant", "couple"]
