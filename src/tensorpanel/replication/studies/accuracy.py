"""How well ``auto`` imputes, beside the estimators that people already use.

Each draw hides cells whose untreated values are known, and stores each method's mean squared
error on the model scale. The error is that of each hidden unit's mean over its hidden periods,
except where treatment is confounded, which scores the mean over all hidden cells. The parts are:

- ``development``: blocks hidden in the eleven real panels on which ``auto`` was developed;
- ``held_out``: the same in nine other panels, with two caveats: see ``real_panels.HELD_OUT``;
- ``published``: the three simulated designs of Arkhangelsky et al. (2021);
- ``selected``: blocks in all twenty real panels, hidden in units of high or of low earlier level;
- ``staggered`` and ``on_off``: those patterns, beside the paper's methods;
- ``noise``: blocks again, with the controls replaced by three series of simulated white noise.

No seed here was used in development.
"""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import tensorpanel as tp
from tensorpanel import parallel
from tensorpanel.arrays import Floats
from tensorpanel.replication.studies import published_designs, real_panels, store

SEED = 6121
NOISE_CONTROLS = 3
# Methods that cross-validate or iterate are slow, so they are scored on the first draws only.
SLOW = ("sc", *tp.METHODS)
CONFOUNDED = ("published", "selected")

COVID = {f"covid_{mandate}": mandate for mandate in ("masks", "travel", "vaccine")}
DESCRIPTIONS = {
    **{name: source.description for name, source in real_panels.SOURCES.items()},
    **{name: design[2] for name, design in published_designs.DESIGNS.items()},
    **{name: f"COVID-19 deaths, untreated cells of {each}" for name, each in COVID.items()},
}


@dataclass(frozen=True)
class Part:
    panels: Sequence[str]
    methods: Sequence[str]
    """``auto_alone`` is ``auto`` without the controls."""
    baseline: str
    """What ``summarize`` divides by. ``best_of_six`` is picked for each panel, with hindsight."""
    draws: int
    slow_draws: int = 0


BLOCK_METHODS = ("did", "sc", "sdid", "tensor", "auto_alone", "auto")
# The COVID-19 panels, and the smaller real ones, where cross-validating is quick.
PATTERNS = Part(
    (*COVID, "prop99", "castle", "prison", "crime4"),
    ("did", *tp.METHODS, "auto"),
    "best_of_six",
    12,
    12,
)
PARTS = {
    "development": Part(tuple(real_panels.PANELS), BLOCK_METHODS, "sdid", 300, 10),
    "held_out": Part(tuple(real_panels.HELD_OUT), BLOCK_METHODS, "sdid", 50, 10),
    "published": Part(
        tuple(published_designs.DESIGNS), ("did", "sdid", "tensor", "auto"), "sdid", 300, 30
    ),
    "selected": Part(tuple(real_panels.SOURCES), ("did", "sdid", "auto"), "sdid", 30),
    "staggered": PATTERNS,
    "on_off": PATTERNS,
    "noise": Part(tuple(real_panels.PANELS), ("auto_alone", "auto"), "auto_alone", 20),
}


def run(
    seed: int = SEED,
    n_jobs: int | None = None,
    progress: bool = False,
    parts: Sequence[str] = tuple(PARTS),
    panels: Sequence[str] = tuple(DESCRIPTIONS),
    draws: Iterable[int] | None = None,
    methods: Sequence[str] | None = None,
) -> pd.DataFrame:
    """One row for each part, panel and draw, with each method's mean squared error."""
    chosen = None if draws is None else list(draws)
    tasks = [
        (part, panel, draw)
        for part in parts
        for panel in PARTS[part].panels
        if panel in panels
        for draw in (range(PARTS[part].draws) if chosen is None else chosen)
    ]
    label = "Placebo draws" if progress else None
    score = partial(_score, seed, methods)
    return pd.DataFrame(parallel.run(score, tasks, n_jobs=n_jobs, progress=label))


def summarize(table: pd.DataFrame | None = None) -> pd.DataFrame:
    """Each method's root mean squared error over the baseline's, on the draws that both have.

    The columns are part, panel, description, method, baseline, draws, rmse, ratio and se, the
    ratio's Monte Carlo standard error. That error is for new draws from the same panel.
    """
    table = store.load("accuracy") if table is None else table
    rows = []
    for (part, panel), draws in table.groupby(["part", "panel"], sort=False):
        draws, baseline = draws.dropna(axis=1, how="all"), PARTS[part].baseline
        if baseline == "best_of_six":
            baseline = draws.filter(tp.METHODS).mean().idxmin()
        for method in draws.filter(PARTS[part].methods):
            scored = draws[draws[method].notna()]
            own, base = scored[method], scored[baseline]
            ratio = np.sqrt(own.mean() / base.mean())
            se = ratio / 2 * (own / own.mean() - base / base.mean()).sem()  # The delta method.
            about = (part, panel, DESCRIPTIONS[panel], method, baseline, len(scored))
            rows.append((*about, np.sqrt(own.mean()), ratio, se))
    columns = ["part", "panel", "description", "method", "baseline", "draws", "rmse", "ratio", "se"]
    return pd.DataFrame(rows, columns=columns)


def overall(table: pd.DataFrame | None = None) -> pd.DataFrame:
    """By part and method: the panels' geometric mean ``ratio``, its ``se``, and the ``worst``."""
    rows = summarize(table).assign(
        log=lambda rows: np.log(rows.ratio), variance=lambda rows: (rows.se / rows.ratio) ** 2
    )
    groups = rows.groupby(["part", "method"], sort=False)
    ratio, panels = np.exp(groups.log.mean()), groups.size()
    se = ratio * np.sqrt(groups.variance.sum()) / panels
    return pd.DataFrame({"panels": panels, "ratio": ratio, "se": se, "worst": groups.ratio.max()})


def placebo_panel(part: str, name: str, draw: int, seed: int = SEED) -> tp.Panel:
    """The panel of one draw, whose treatment has no effect."""
    rng = parallel.generator(seed, zlib.crc32(f"{part} {name}".encode()), draw)
    if part == "published":
        return published_designs.draw(name, rng)
    if name in COVID:
        panel = _covid(name)
        n_units, n_times, _ = panel.shape
        cells = real_panels.treatment((n_units, n_times), n_units // 5, n_times // 4, part, rng)
        return panel.with_placebo(cells)
    pattern = part if part in ("staggered", "on_off") else "block"
    panel = real_panels.placebo(name, rng, pattern=pattern)
    if part == "selected":
        return real_panels.selected_on_level(panel, rng)
    if part == "noise":
        noise = rng.normal(size=(*panel.shape[:2], NOISE_CONTROLS))
        return tp.Panel.from_arrays(np.dstack([panel.observed, noise]), panel.treated)
    return panel


def _score(seed: int, methods: Sequence[str] | None, task: tuple[str, str, int]) -> dict[str, Any]:
    part, name, draw = task
    panel, row = placebo_panel(part, name, draw, seed), dict(part=part, panel=name, draw=draw)
    cells = panel.treated[panel.treated.any(axis=1)]
    truth = panel.model_values()[panel.treated.any(axis=1), :, 0]
    for method in methods or PARTS[part].methods:
        too_slow = method in SLOW and draw >= PARTS[part].slow_draws
        if too_slow or (method.startswith("loglinear") and name not in COVID):  # They need counts.
            continue
        singly = method in ("sc", "sdid") and part not in CONFOUNDED
        errors = np.where(cells, _predict(panel, method, singly) - truth, 0.0)
        means = errors.sum(axis=1) / cells.sum(axis=1)
        row[method] = means.mean() ** 2 if part in CONFOUNDED else np.mean(means**2)
    return row


def _predict(panel: tp.Panel, method: str, singly: bool) -> Floats:
    """The treated units' rows. Fitted ``singly``, each unit gets donor weights of its own."""
    rows = panel.treated.any(axis=1)
    if singly:
        # Truly treat one donor's copy, so that the hidden units can be its placebo units.
        spare = np.append(np.arange(panel.shape[0]), np.argmin(rows))
        treated = np.vstack([np.zeros_like(panel.treated), panel.treated[rows][:1]])
        fit = tp.fit(tp.Panel.from_arrays(panel.observed[spare], treated), method)
        return fit.predict_without(panel.treated[spare])[:-1][rows]
    if method == "auto_alone":
        return tp.fit(panel, "auto", control_weight=0).prediction[rows]
    return tp.fit(panel, method, progress=False).prediction[rows]


@cache
def _covid(name: str) -> tp.Panel:
    return tp.covid.panel(COVID[name])
