"""What the placebos teach about the errors in one mean of treated cells."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tensorpanel.arrays import Floats
from tensorpanel.fitting.fit import Fit
from tensorpanel.inference.bias import Bias
from tensorpanel.inference.correlations import Correlations
from tensorpanel.inference.lasting import Allowance
from tensorpanel.inference.noise import Noise
from tensorpanel.inference.results import TINY
from tensorpanel.inference.traits import Cells


class Lessons(NamedTuple):
    bias: Bias
    scale: float
    """The factor common to all the variances of ``Noise``."""
    within: float
    """The share of that variance which is left around the donors' own line, without allowance."""
    correlations: Correlations
    donors: float
    """Their effective number."""
    unexplained: float
    """The share of the variance of a donor's mean error that the bias's slopes leave."""

    @classmethod
    def of(
        cls, fit: Fit, placebos: Cells, noise: Noise, treated: Cells, shares: Floats, correct: bool
    ) -> "Lessons":
        """For the mean of the ``treated`` cells with the weights ``shares``."""
        n_times = fit.panel.shape[1]
        by_period = np.bincount(treated.period, shares, n_times)
        # Placebos count as their periods do in the mean. All together count as one more in each.
        each = by_period / (np.bincount(placebos.period, minlength=n_times) + 1)
        votes = each[placebos.period] + each.sum() / len(placebos.period)
        weights = votes / noise.placebos
        donors = 1 / np.sum(np.bincount(placebos.cluster, votes) ** 2)
        matches = fit.problem.matches_levels
        allowance = Allowance.of(placebos, weights, treated, shares, matches) if correct else None
        bias = Bias.of(placebos, weights, correct, allowance, donors)
        errors = bias.residuals, bias.errors, bias.residuals + bias.allowed_at(placebos)
        scores, raw, flat = np.array(errors) / np.sqrt(noise.left_out)
        left, whole = (np.bincount(placebos.cluster_run, votes * each) for each in (scores, raw))
        return cls(
            bias,
            scale=votes @ scores**2,
            within=float(votes @ flat**2 + TINY) / float(votes @ scores**2 + TINY),
            correlations=Correlations.of(placebos, scores, votes),
            donors=donors,
            unexplained=float(left @ left + TINY) / float(whole @ whole + TINY),
        )


def noises(fit: Fit, placebos: Cells, treated: Cells, held_out: Floats) -> dict[bool, Noise]:
    """By whether the bias is corrected: if it is, a large one must not pass for noise."""
    whole = Noise.of(fit, placebos, treated, held_out)
    bias = Bias.of(placebos, placebos.once_each / whole.placebos)
    rest = replace(placebos, error=placebos.error - bias.errors + bias.residuals)
    return {False: whole, True: Noise.of(fit, rest, treated, held_out)}
