"""How many cores a study may use."""


def cores() -> int:
    """Those that this process may use, within any quota of its container."""
    from loky import cpu_count

    return int(cpu_count())
