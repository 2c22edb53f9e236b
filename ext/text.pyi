SYMBOLS: dict[str, int]
