import math

import numpy as np
import pytest
from formats.sources import aux, flow, loaded, means, stock, xmile

import hybrid
from hybrid.model.declared.model import document_of

DIMENSIONS = """<dimensions>
<dim name="Town"><elem name="Old Town"/><elem name="Port"/><elem name="Hill"/></dim>
<dim name="Outer"><elem name="Port"/><elem name="Hill"/></dim><dim name="N" size="2"/></dimensions>"""
NONNEGATIVE = "<non_negative/>"


@pytest.fixture
def series(tmp_path):
    """The run of a file, which must also be that of its TOML."""

    def run(*variables, parameters=None, **specs):
        model = loaded(tmp_path, xmile(*variables, **specs))
        model.save(tmp_path / "converted.toml")
        assert document_of(hybrid.load(tmp_path / "converted.toml")) == document_of(model)
        return means(model, parameters=parameters)

    return run


def assert_columns(table, **wanted):
    for name, values in wanted.items():
        np.testing.assert_allclose(table[name], values, atol=1e-9, err_msg=name)


def test_operators_and_functions_follow_the_specification(series):
    wanted = {
        "-2^2": -4,
        "2^3^2": 512,
        "2^-1 * 4": 2,
        "8 / 4 / 2 - 1 - 1": -1,
        "-7 MOD 3": 2,
        "NOT 0 + 1": 2,
        "1 < 2 = 1": 1,
        "3 > 2 > 1": 0,
        "1 or 1 AND 0": 1,
        "1 + IF 0 THEN 1 ELSE if 2 <> 2 then 5 else 2 + 3": 6,
        ".5 + 14. + 6E1 { a comment }": 74.5,
        "INT(-1.5) + abs(-4) + LOG10(100) + Ln(EXP(3))": 7,
        "SAFEDIV(1, 0) + SAFEDIV(1, 0, 5) + 6 // 2 + 1 // 0": 8,
        "ARCTAN(1) * 4 - PI + MIN(INF, 3)": 3,
        "STARTTIME + 10 * STOPTIME + 100 * DT": 141,
    }
    table = series(*(aux(f"x{i}", text) for i, text in enumerate(wanted)), start=1)
    assert {text: table[f"x{i}"].iloc[-1] for i, text in enumerate(wanted)} == pytest.approx(wanted)


def test_names_match_in_any_spelling_and_constants_can_be_set(series):
    variables = (
        aux("Room\\nHeat", "1/2"),
        aux("t", 3),
        flow("a+b (in)", 'ROOM__heat * T + "room heat"'),
        stock("Tea cup", "room_heat", '"A+B_(in)"'),
    )
    assert_columns(
        series(*variables), **{"Room Heat": 0.5, "a+b (in)": 2, "Tea cup": [0.5, 2.5, 4.5, 6.5, 8.5]}
    )
    assert_columns(
        series(*variables, parameters={"room_heat": 1}), **{"Room Heat": 1, "Tea cup": [1, 5, 9, 13, 17]}
    )


@pytest.mark.parametrize(
    ("method", "factor"), [("Euler", 0.5), ("gear, RK4", 1 - 1 / 2 + 1 / 8 - 1 / 48 + 1 / 384)]
)
def test_the_files_own_method_and_step_are_used(series, method, factor):
    table = series(stock("x", 1, "", "out"), flow("out", "x"), method=method, dt="1/2", start=1, stop=3)
    assert list(table.index) == [1, 1.5, 2, 2.5, 3]
    assert_columns(table, x=factor ** np.arange(5))


def test_inputs_fall_on_ticks_that_rounding_misses(series):
    table = series(
        aux("up", "STEP(2, 0.9)"),
        aux("slope", "RAMP(10, 0.3, 0.9)"),
        flow("once", "PULSE(3, 0.9)"),
        aux("often", "PULSE(0.3, 0.2, 0.6)"),
        stock("got", 0, "once"),
        dt=0.3,
        stop=1.5,
    )
    assert_columns(table, up=[0, 0, 0, 2, 2, 2], slope=[0, 0, 3, 6, 6, 6], often=[0, 1, 0, 1, 0, 1])
    assert_columns(table, got=[0, 0, 0, 0, 3, 3])


def test_stella_repeats_a_pulse_that_has_no_interval(series):
    table = series(aux("each", "PULSE(1, 2)"), aux("once", "PULSE(1, 2, 0)"), vendor="isee systems, inc.")
    assert_columns(table, each=[0, 0, 1, 1, 1], once=[0, 0, 1, 0, 0])


def test_a_pulse_keeps_its_size_at_another_step(tmp_path):
    model = loaded(tmp_path, xmile(flow("f", "PULSE(3, 1)"), stock("got", 0, "f")))
    assert [means(model, dt=dt, every=4)["got"].iloc[-1] for dt in (0.1, 4)] == pytest.approx([3, 3])


def test_graphical_functions(series):
    points = '<xpts sep=";">0.5;1.5;3</xpts><ypts>0,2,8</ypts>'
    table = series(
        aux("held", "TIME", f"<gf>{points}</gf>"),
        aux("beyond", "TIME", f'<gf type="extrapolate">{points}</gf>'),
        aux("now", "TIME"),
        flow("steps", "now", f'<gf type="discrete">{points}</gf>'),
        stock("sum", 0, "steps"),
        '<gf name="max"><xscale min="0" max="4"/><ypts>0,4,0</ypts></gf>',
        aux("called", "max(TIME) + LOOKUP(held, 1)"),
        aux("borrowed", "TIME", '<gf name="max"/>'),
    )
    assert_columns(table, held=[0, 1, 4, 8, 8], beyond=[-1, 1, 4, 8, 12], steps=[0, 0, 2, 8, 8])
    assert_columns(table, sum=[0, 0, 0, 2, 10], called=[1, 3, 5, 3, 1], borrowed=[0, 2, 4, 2, 0])


def test_memory_of_earlier_ticks(series):
    table = series(
        aux("x", "10 + TIME * 10"),
        aux("lag", 0.3),
        aux("late", "DELAY(x, lag)"),
        aux("later", "DELAY(DELAY(x, 0.1, 1), 0.2, 2)"),
        aux("before", "PREVIOUS(late, -1)"),
        aux("count", "PREVIOUS(SELF, 0) + 1"),
        aux("loop", "DELAY(loop, 0.2, 0) + 1"),
        aux("first", "INIT(x * 2)"),
        dt=0.1,
        stop=0.6,
    )
    assert_columns(table, late=[10, 10, 10, 10, 11, 12, 13], later=[2, 2, 1, 10, 11, 12, 13], first=20)
    assert_columns(table, before=[-1, 10, 10, 10, 10, 11, 12], count=range(1, 8), loop=[1, 1, 2, 2, 3, 3, 4])


def test_a_material_delay_conserves_what_a_smooth_does_not(series):
    table = series(
        aux("wait", "2 + STEP(2, 1)"),
        flow("material", "DELAYN(0, wait, 2, 5)"),
        flow("smooth", "SMTHN(0, wait, 2, 5)"),
        stock("kept", 0, "material"),
        stock("felt", 0, "smooth"),
        aux("second", "SMTHN(1, 4, 2, 0)"),
        aux("growth", "TREND(EXP(TIME / 50), 2, 0.02)"),
        aux("ahead", "FORCST(EXP(TIME / 50), 2, 10, 0.02) / EXP(TIME / 50)"),
        dt=0.125,
        stop=60,
        method="RK4",
    )
    assert table["kept"].iloc[-1] == pytest.approx(5 * 2)
    assert table["felt"].iloc[-1] > 14
    assert table["second"][2] == pytest.approx(1 - 2 / math.e, rel=1e-5)
    np.testing.assert_allclose(table[["growth", "ahead"]].iloc[-1], [0.02, 1.2], rtol=1e-5)


def test_an_order_cannot_be_overridden_in_silence(series):
    with pytest.raises(hybrid.HybridError, match="order_that_cannot_change"):
        series(aux("n", 2), aux("x", "SMTHN(TIME, 1, n)"), parameters={"n": 3})


def test_an_initial_equation_breaks_a_loop(series):
    table = series(
        aux("goal", "level + 1", "<init_eqn>5</init_eqn>"), aux("twice", "2 * goal"), stock("level", "twice")
    )
    assert_columns(table, level=10, goal=11, twice=22)


def test_outflows_share_a_nonnegative_stock_in_order(series):
    table = series(
        stock("tank", 6, "fill", "first second", NONNEGATIVE),
        stock("taken", 0, "second"),
        flow("fill", 1),
        flow("first", 2),
        flow("second", 3),
        flow("one_way", "TIME - 2"),
        flow("two_ways", "TIME - 2", "<non_negative>false</non_negative>"),
        before=f"<behavior><flow>{NONNEGATIVE}</flow></behavior>",
    )
    assert_columns(
        table, tank=[6, 2, 0, 0, 0], first=[2, 2, 1, 1, 1], second=[3, 1, 0, 0, 0], taken=[0, 3, 4, 4, 4]
    )
    assert_columns(table, one_way=[0, 0, 0, 1, 2], two_ways=[-2, -1, 0, 1, 2])


def test_a_nonnegative_stock_may_start_from_its_own_outflow(series):
    table = series(
        stock("store", "2 * expected", "", "sales", NONNEGATIVE),
        aux("expected", "SMTH1(sales, 2)"),
        flow("sales", 5),
        stock("bare", 1, "", "wanted", NONNEGATIVE),
        flow("wanted", 5),
        aux("got", "INIT(wanted)"),
    )
    assert_columns(table, store=[10, 5, 0, 0, 0], sales=[5, 5, 0, 0, 0], expected=[5, 5, 5, 2.5, 1.25], got=1)


def test_an_element_may_have_its_own_options(series):
    own = f'<element subscript="2"><eqn>3</eqn><outflow>b</outflow>{NONNEGATIVE}</element>'
    table = series(
        stock("s", 1, "", "a", own, over="N"), flow("a", 1), flow("b", 2), before=DIMENSIONS, stop=2
    )
    assert_columns(table, **{"s[1]": [1, 0, -1], "s[2]": [3, 1, 0]})


def test_a_loop_of_nonnegative_stocks_keeps_its_sum(series):
    table = series(
        stock("a", 3, "back", "forth", NONNEGATIVE),
        stock("b", 0, "forth", "back", NONNEGATIVE),
        flow("forth", 5),
        flow("back", 1),
    )
    assert_columns(table.assign(both=table["a"] + table["b"]), both=3)
    assert table[["a", "b"]].min().min() >= 0 and table["b"].iloc[-1] >= 2


def test_a_multiplier_converts_what_arrives(series):
    table = series(stock("a", 9, "", "f"), stock("b", 0, "f"), flow("f", 1, "<multiplier>3</multiplier>"))
    assert_columns(table, a=[9, 8, 7, 6, 5], b=[0, 3, 6, 9, 12])


def test_arrays(series):
    table = series(
        aux("size", {"Old_Town": 1, "port": "2 * size[Old_Town]", "3": 4}, over="Town"),
        aux("grid", "size * 10^(N - 1)", over="Town N"),
        aux("turned", "grid'", over="N Town"),
        aux("rows", "SUM(grid[Town, *])", over="Town"),
        aux("share", "size / SUM(size)", over="Town"),
        aux("part", "size[Outer] + MAX(size, 3)", over="Outer"),
        aux("left", "size[Town - 1]", over="Town"),
        aux("square", "1, 2; 3, 4", over="N N"),
        aux("flipped", "square[@2, @1]", over="N N"),
        aux("picked", "size[TIME]"),
        aux("dot", "SUM(size[*] * MAX(rows[*], 20))"),
        aux("some", "SUM(size[*:Outer]) + 10 * MEAN(size[1:2]) + 100 * SIZE(grid) + 1000 * MAX(size)"),
        aux("third", "RANK(share, 3) + Town.Port / 10"),
        aux("slow", "SMTH1(size, 2, 0)", over="Town"),
        flow("moving", "size", over="Town"),
        stock("people", "10 * Town", "", "moving", over="Town"),
        stock("all", 0, "moving"),
        before=DIMENSIONS,
        stop=1,
    )
    wanted = {
        "turned[2,Port]": 20,
        "rows[Hill]": 44,
        "share[Old Town]": 1 / 7,
        "part[Port]": 5,
        "part[Hill]": 8,
    }
    wanted |= {
        "left[Old Town]": 0,
        "left[Hill]": 2,
        "flipped[1,2]": 3,
        "picked": [0, 1],
        "slow[Hill]": [0, 2],
    }
    assert_columns(
        table, **wanted, **{"people[Hill]": [30, 26]}, all=[0, 7], dot=20 + 44 + 176, some=4621, third=3.2
    )


def test_an_array_stays_one_line_of_toml(tmp_path):
    parts = (
        stock("S", 5, "", "f", over="Town N"),
        flow("f", "S[Town, N] * k[N]", over="Town N"),
        aux("k", "1,2", over="N"),
    )
    document = document_of(loaded(tmp_path, xmile(*parts, before=DIMENSIONS)))
    assert document["variables"] == {
        "f": {"over": ["Town", "N"], "value": "S * k"},
        "k": {"over": "N", "value": [1, 2]},
    }
    assert document["flows"] == {"f_total": {"over": ["Town", "N"], "from": "S", "rate": "f"}}


def test_a_total_that_all_elements_share_is_written_once(tmp_path):
    parts = (aux("a", "Many", over="Many"), aux("share", "a / SUM(a[*])", over="Many"))
    model = loaded(tmp_path, xmile(*parts, before='<dimensions><dim name="Many" size="40"/></dimensions>'))
    assert document_of(model)["variables"]["share"]["value"] == "a / share_SUM"
    assert means(model)["share[40]"].iloc[0] == pytest.approx(2 / 41)


def test_modules_and_macros(series):
    inner = aux("rate", 99) + stock("level", 1, "growth") + flow("growth", "rate * level")
    macro = stock("kept", "start", "adding") + flow("adding", "x")
    table = series(
        aux("r", 1),
        '<module name="Left"><connect to="Left.rate" from=".r"/></module>',
        '<module name="Right" model_name="Left"><connect to="rate" from="Left.level"/></module>',
        aux("both", "running_sum(Left.level) + RUNNING_SUM(r, 100)"),
        after=f"""<model name="Left"><variables>{inner}</variables></model>
        <macro name="running sum"><parm>x</parm><parm default="0">start</parm><eqn>kept</eqn>
        <variables>{macro}</variables></macro>""",
        stop=3,
    )
    assert_columns(
        table, **{"Left.level": [1, 2, 4, 8], "Right.level": [1, 2, 6, 30]}, both=[100, 102, 105, 110]
    )


def test_a_seed_of_the_file_is_not_dropped_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="noise: NORMAL follows the seed of the run"):
        loaded(tmp_path, xmile(aux("noise", "NORMAL(0, 1, 42)")))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (xmile(aux("x", "HISTORY(x, 1)")), "line 6: aux 'x': the function HISTORY is not supported"),
        (xmile(aux("x", "SMTH2(1, 1)")), "SMTH2.*Did you mean 'SMTH"),
        (xmile(aux("x", "STEP(1)")), "STEP with 1 arguments.*Give it 2"),
        (xmile(aux("birth rate", 1), aux("x", "birth_rat")), "Did you mean 'birth rate'"),
        (xmile(aux("x", "1 +* 2")), "aux 'x'.*before '\\*'"),
        (xmile(aux("x", "1 { open")), "never closed"),
        (xmile(aux("x", None)), "no equation"),
        (xmile(aux("x", "y"), aux("y", "x")), "x.*y"),
        (xmile(aux("a b", 1), aux("A_B", 2)), "taken in another spelling"),
        (xmile(stock("q", 0, inside="<queue/>")), "<queue> is not supported"),
        (xmile(stock("q", 0, inside="<isee:oven/>")), "<oven> is not supported"),
        (xmile(stock("q", 0, "nothing")), "inflow 'nothing' is not a flow"),
        (xmile(aux("x", 1, "<gf><xpts>0,1</xpts><ypts>1</ypts></gf>")), "2 x values and 1 y"),
        (xmile(aux("x", 1), method="Cycle time"), "method 'Cycle time' is not supported"),
        (xmile(aux("x", 1), dt=0), "<dt>.*above 0"),
        (xmile(aux("x", 1), before='<data><import resource="a.csv"/></data>'), "data import"),
        (xmile('<module name="m" resource="m.xml"/>'), "not in this file"),
        (
            xmile(aux("x", "f(1)"), after='<macro name="f"><parm>n</parm><eqn>f(n)</eqn></macro>'),
            "uses itself",
        ),
        (xmile(aux("a", 1, over="N"), aux("x", "a"), before=DIMENSIONS), "'a' is an array.*SUM"),
        (xmile(aux("a", 1, over="Town"), aux("x", "a[Prot]"), before=DIMENSIONS), "no element 'Prot'.*Port"),
        (xmile(aux("a", {"1": 1}, over="N"), before=DIMENSIONS), "an element has none"),
        (
            xmile(aux("a", 1, over="B B B"), before='<dimensions><dim name="B" size="1000"/></dimensions>'),
            "strata",
        ),
    ],
    ids=lambda value: "" if value.startswith("<?") else value[:30],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, text, words):
    with pytest.raises(hybrid.ModelError, match=f"model.xml: .*{words}"):
        loaded(tmp_path, text)
