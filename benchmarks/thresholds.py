"""What it costs to police a threshold, against looking at ticks alone: `python -m benchmarks.thresholds`."""

import time

import hybrid

DT, TURNS = 0.1, 9
CASES = {
    "None": {},
    "A trigger that is never near": {"when": "I > 1e7"},
    "`first_time(I == 0)`": {"output": "first_time(I == 0)"},
    "A trigger that acts once, at `I > 1e5`": {"when": "I > 1e5"},
    "A comparison in the rate, which is crossed up and down": {"beta": "if_else(I > 1e5, 0.45, beta)"},
}


def epidemic(when: str = "", output: str = "", beta: str = "beta") -> hybrid.Model:
    model = hybrid.Model()
    model.parameter("beta", 0.5)
    model.stock("S", 1_000_000)
    model.stock("I", 100)
    model.stock("R")
    model.flow("infection", "S", "I", rate=f"{beta} * S * I / 1000100")
    model.flow("recovery", "I", "R", rate="I / 4")
    if when:
        model.event("lockdown", when=when, once=True, set={"beta": "0.9 * beta"})
    if output:
        model.output("over", output)
    return model


def cost(model: hybrid.Model, ticks_only_at: float | None) -> tuple[float, int]:
    began = time.perf_counter()
    result = hybrid.run(
        model,
        engine="pos",
        dt=DT,
        ticks_only_at=ticks_only_at,
        until=200,
        replications=4000,
        workers=1,
        seed=1,
    )
    return time.perf_counter() - began, result.info["steps"]


def main() -> None:
    print("| Threshold | Steps | Time |\n|---|---|---|")
    for name, keys in CASES.items():
        model = epidemic(**keys)
        turns = [(cost(model, None), cost(model, DT)) for _ in range(TURNS)]
        (policed, more), (plain, fewer) = (min(side) for side in zip(*turns, strict=True))
        print(f"| {name} | {more / fewer:.2f} | {policed / plain:.2f} |", flush=True)


if __name__ == "__main__":
    main()
