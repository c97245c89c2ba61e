"""The course of a variational minimization."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, NullFormatter

from coupledda.diagnostics.page import WIDTH, Picture, drawing


def minimization_picture(minimization: Mapping[str, Any]) -> Picture:
    loops, start = minimization["outer_loops"], 0
    first = loops[0]["gradient"][0] or 1.0
    with drawing(WIDTH, 3.2) as figure:
        cost, gradient = figure.subplots(1, 2)
        for index, loop in enumerate(loops):
            steps = start + np.arange(len(loop["gradient"]))
            background, observation = np.array(loop["background_cost"]), np.array(loop["observation_cost"])
            for values, label, colour in (
                (background + observation, "total", "#222222"),
                (observation, "observations", "#4878a8"),
                (background, "background", "#c8702a"),
            ):
                cost.plot(steps, values, ".-", markersize=3, color=colour, label=None if index else label)
            gradient.plot(steps, np.divide(loop["gradient"], first), ".-", markersize=3, color="#222222")
            for axes in (cost, gradient) if index else ():
                axes.axvline(start, color="#999999", linewidth=0.8, linestyle=":")
            start = steps[-1]
        cost.set(title="Cost", xlabel="iteration", ylim=(0, None))
        gradient.set(title="Norm of the gradient, over its first", xlabel="iteration")
        gradient.set_yscale("log" if loops[0]["gradient"][0] else "linear")
        # The default labels of a logarithmic axis are mathematical text, which the report's style turns off.
        gradient.yaxis.set(major_formatter="{x:.0e}", minor_formatter=NullFormatter())
        for axes in (cost, gradient):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        cost.legend(frameon=False)
        final = 2 * (background[-1] + observation[-1]) / minimization["observations"]
        return Picture.of(
            figure,
            f"The minimization for {', '.join(minimization['variables'])}. Twice the final cost is "
            f"{final:.3g} for each observation; it is about 1 where the errors are as stated."
            + " Dotted lines start outer loops."
            * (len(loops) > 1),
        )
