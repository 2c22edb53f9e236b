"""OPC UA, on asyncua. It runs in processes of its own, since its pauses would hold up Modbus."""
