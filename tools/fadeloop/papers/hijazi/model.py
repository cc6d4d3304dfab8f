"""What follows from the Jakes correlation alone: sections II-B and III-A."""

import numpy as np

from fadeloop.arrays import Real
from fadeloop.estimators.bem.basis import PolynomialBasis
from fadeloop.papers.experiment import Claim, Experiment, Findings
from fadeloop.papers.hijazi.trials import listed
from fadeloop.report.figures import Figure, Series
from fadeloop.waveforms.ofdm import Ofdm

_MODEM = Ofdm(subcarriers=128, prefix=16)
_PATHS = 6
_TABLE_ONE = {
    0.01: [[1, 144, 20734], [2e-10, 0.99, 288], [-2e-11, -1e-5, 0.99]],
    0.1: [[0.99, 143, 20579], [2e-6, 0.96, 286], [-2e-7, -1e-3, 0.69]],
    0.3: [[0.99, 135, 19360], [-6e-5, 0.574, 240.8], [-1e-5, -0.0061, -0.973]],
}


def polynomial_fit(experiment: Experiment) -> Findings:
    def missed(terms: int, doppler: float) -> float:
        return PolynomialBasis(modem=_MODEM, terms=terms).model_error(doppler) / _PATHS

    fast, slow = missed(5, 0.5), missed(1, 0.001)
    dopplers = np.linspace(0.1, 0.5, 17)
    claim = Claim(
        claim="The polynomial's error is below 4e-7 with five coefficients at f_d T = 0.5, and "
        "with one at 0.001 (II-B)",
        measured=f"{fast:.2e} and {slow:.2e} for the average path of six",
        holds=max(fast, slow) < 4e-7,
        remark="The figure is for one path. The whole channel's error is six times as large.",
    )
    figure = Figure(
        title="The best polynomial's error",
        x_label="f_d T",
        y_label="MSE of the average path",
        series=[
            Series(
                label=f"N_c = {terms}",
                x=dopplers,
                y=[missed(terms, doppler) for doppler in dopplers],
                style="line",
            )
            for terms in range(1, 6)
        ],
        caption="Equation (7), for 144 samples and six paths.",
        log_y=True,
    )
    return Findings([claim], [figure])


def printed_transition(doppler: float) -> Real:
    """-A of the AR(1) model of three coefficients, in the paper's basis."""
    basis = PolynomialBasis(modem=_MODEM, terms=3)
    matrix = basis.autoregression(doppler, order=1, bias=0).matrices[0]
    return -basis.to_powers @ matrix @ np.linalg.inv(basis.to_powers)


def transition_matrix(experiment: Experiment) -> Findings:
    # Below the diagonal the table prints a single digit.
    upper = np.triu_indices(3)
    gaps = [
        float(np.max(np.abs(printed_transition(doppler) / np.array(printed) - 1)[upper]))
        for doppler, printed in _TABLE_ONE.items()
    ]
    claim = Claim(
        claim="The AR(1) matrices of Table I follow from the Yule-Walker equations",
        measured=f"on and above the diagonal they differ by at most {listed(gaps, '.1%')} at "
        f"f_d T = {listed(list(_TABLE_ONE), 'g')}",
        holds=max(gaps) < 0.02,
        remark="The table cuts some entries to two digits, so 2 % is allowed. Equation (14) must "
        "be read as -A = R(1) R(0)^-1.",
    )
    return Findings([claim])
