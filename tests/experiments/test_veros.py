"""The example that cycles Veros. It is skipped without the extra `veros`."""

from datetime import datetime
from pathlib import Path

import pytest
import xarray as xr

from coupledda import cycle

pytest.importorskip("veros")
EXAMPLE = Path(__file__).parents[2] / "examples" / "veros"


def test_members_do_not_leak_into_each_other_and_an_analysis_improves_the_next_forecast(
    monkeypatch, tmp_path
):
    monkeypatch.syspath_prepend(EXAMPLE)
    from veros_model import Veros, together

    model, span = Veros(), (datetime(2020, 1, 1), datetime(2020, 1, 1, 12))
    truth, *members = model.perturbed(5, seed=0, spin_up_days=1, settling_days=1)
    first, _, again = (model.advance(each, *span)["ocean"] for each in (truth, members[0], truth))
    xr.testing.assert_identical(first, again)

    changes = {
        "cycle.interval": "12h",
        "cycle.count": 2,
        "cycle.spin_up": 1,
        "report": False,
        "output": tmp_path,
    }
    scores = cycle(EXAMPLE / "veros.yaml", changes, model=model, initial=together(members), truth=truth)[
        "scores"
    ]
    assert all(scores["forecast"][name] < 0.9 * scores["free"][name] for name in ("temp", "ssh"))
