import numpy as np
from flat_values import assert_refused

import hybrid
from hybrid.model.declared.model import document_of
from hybrid.model.flattening.flatten import flatten


def test_a_saved_model_loads_the_same_without_its_data_files(tmp_path):
    data = tmp_path / "demand.csv"
    data.write_text("from,rate\n06:00,1\n18:00,0.5\n")
    model = hybrid.Model('a "name"\\', "hour", "two\nlines")
    model.dimension("age", np.arange(40))
    model.parameter("β", np.float32(0.5))
    model.parameter("contacts", np.eye(40) / 3, over=["age", "age"])
    model.table("demand", "from", "rate", file=data, period=24)
    model.stock("the ward", stay="gamma(mean=8, sd=4)", servers=float("inf"), then={"<b>": 0.25})
    model.stock("<b>")
    model.flow("in", None, "the ward", rate="β * demand(t)")
    model.event("e", at=(1, 2), set={"β": 0})
    model.defaults(until=np.int64(5), individual={"the ward"}, out=tmp_path)
    data.unlink()
    model.save(tmp_path / "model.toml")
    loaded = hybrid.load(tmp_path / "model.toml")
    assert document_of(loaded) == document_of(model)
    assert flatten(loaded).tables["demand"].x == (6, 18)
    assert 'in = { to = "the ward", rate = "β * demand(t)" }\n' in (tmp_path / "model.toml").read_text(
        "utf-8"
    )


def test_a_failed_save_loses_nothing(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text("old")
    model = hybrid.Model()
    model.stock("x")
    assert_refused(lambda: model.save(tmp_path / "absent" / "model.toml"), "absent")
    assert_refused(lambda: model.save(tmp_path), "cannot be written")
    model.defaults(parameters={"p": object()})
    assert_refused(lambda: model.save(path), "cannot stand")
    model.setup(print)
    assert_refused(lambda: model.save(path), ".py")
    assert [(item.name, item.read_text()) for item in tmp_path.iterdir()] == [("model.toml", "old")]
