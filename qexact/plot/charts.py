"""The wait's distribution, and what each strategy attains."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from qexact.api.catalogue import AnyQueue
from qexact.errors import InputError
from qexact.expressions import reading
from qexact.plot.lettering import SIZE
from qexact.plot.style import DIGITS, entitle_with_model, panels, require_numbers
from qexact.progress import track
from qexact.studies.staffing import Staffing, measure_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = {"service_level": "service level", "state_delay_qos": "state delay"}
_STYLES = {
    "fcfs": ("first come, first served", "o", "-", "black"),
    "hypergeometric": ("hypergeometric model", "s", "--", "white"),
    "aggregate": ("classes merged into one", "^", ":", "white"),
    "separate": ("servers for each class", "D", "-.", "0.7"),
}


def wait(queue: AnyQueue, threshold: object = None) -> Figure:
    """Draw the distribution function of an admitted customer's time in line.

    Parameters
    ----------
    queue
        A first-come first-served queue, or one of a single class.
    threshold
        A time to mark, with the service level there.

    Returns
    -------
    A Matplotlib figure.

    Raises
    ------
    InputError
        If a rate is a symbol, or the queue has no waiting time.

    Examples
    --------
    >>> from qexact import FCFSQueue, plot
    >>> plot.wait(FCFSQueue(1, 2, 1, 2)).axes[0].get_xlabel()
    'time $t$'
    """
    require_numbers(queue)
    line = queue.wait()
    marked = 0 if threshold is None else float(reading.nonnegative(threshold, "threshold"))
    measures = queue.measures(only=["wait_probability"], exact=False, digits=DIGITS)
    waiting = reading.scalar(measures["wait_probability"])
    end = float(line.quantile(1 - waiting / 200, digits=DIGITS))
    times = np.linspace(0, max(end, 1.1 * marked) or 1, 80)
    figure, (axes,) = panels(1, 0.25)
    curves = {"time in line at most $t$": (line.cdf, "-")}
    if any(queue.given.reneging):
        curves["service started by $t$"] = (line.service_level, "--")
    for name, (share, style) in curves.items():
        shares = [
            float(share(t, exact=False, digits=DIGITS)) for t in track(times, "drawing", len(times))
        ]
        axes.plot(
            times,
            shares,
            style,
            color="black",
            label=name,
            marker="o",
            markersize=4,
            markevery=[0],
            clip_on=False,
        )
    if marked:
        level = float(line.service_level(threshold, exact=False, digits=DIGITS))
        axes.axvline(marked, color="0.4", linestyle=":", label=f"service level {level:.4f}")
    axes.set(xlabel="time $t$", ylabel="share of admitted customers", xlim=(0, times[-1]))
    entitle_with_model(figure, queue)
    axes.legend(loc="lower right", fontsize=SIZE, edgecolor="none", handlelength=4)
    return figure


def staffing(result: Staffing) -> Figure:
    """Draw what each strategy attains against the number of servers, with the target.

    Parameters
    ----------
    result
        What `staff` returned for a queue.

    Returns
    -------
    A Matplotlib figure.

    Raises
    ------
    InputError
        If no strategy meets the limits.

    Examples
    --------
    >>> from qexact import plot, staff
    >>> plot.staffing(staff(1, 2, 4, 1, 0.9, model="fcfs")).axes[0].get_xlabel()
    'servers $C$'
    """
    plans = {name: plan for name, plan in result.items() if plan.servers}
    if not plans:
        raise InputError("no strategy meets the limits, so there is nothing to draw", "plot")
    answers = [plan.servers or 0 for plan in plans.values()]
    margin = 2 + math.isqrt(min(answers)) // 3
    low, high = max(min(answers) - margin, 1), max(answers) + margin
    figure, (axes,) = panels(1, 0.17 * len(plans))
    for name, plan in plans.items():
        curve = result.goal.curve(name, plan, low, high)
        words, marker, style, fill = _STYLES[name]
        axes.plot(
            list(curve),
            list(map(float, curve.values())),
            marker=marker,
            linestyle=style,
            color="black",
            linewidth=1,
            markerfacecolor=fill,
            markersize=4,
            label=f"{words} ({_MEASURES[measure_of(name)]}): $C$ = {plan.servers}",
        )
    axes.axhline(float(result.goal.target), color="0.55", linewidth=2, zorder=1.9, label="target")
    axes.set(xlabel="servers $C$", ylabel=f"share attained within {float(result.goal.threshold):g}")
    axes.locator_params(axis="x", integer=True)
    figure.legend(loc="outside lower center", fontsize=SIZE, frameon=False, handlelength=2.4)
    return figure
