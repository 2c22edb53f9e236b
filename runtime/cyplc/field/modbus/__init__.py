"""Modbus over TCP and RTU. pymodbus makes the PDUs and frames; the connections and their checks are ours."""
