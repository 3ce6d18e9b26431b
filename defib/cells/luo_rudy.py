"""Luo and Rudy (1991): a guinea pig's ventricular cell. Currents are in µA/cm²."""

from typing import Any

from defib.cells.functions import exp, log, sigmoid, sqrt, where
from defib.cells.model import CellModel, Parameter, PulseTrain

_RT_F = 8314.0 * 310.0 / 96484.6
_SODIUM_SHARE = 0.01833  # of the delayed rectifier's permeability


def _opening_and_closing(V: Any) -> dict[str, tuple[Any, Any]]:
    low = V < -40
    slow = -127140 * exp(0.2444 * V) - 3.474e-5 * exp(-0.04391 * V)
    return {
        "m": (0.32 * (V + 47.13) / (1 - exp(-0.1 * (V + 47.13))), 0.08 * exp(-V / 11)),
        "h": (
            where(low, 0.135 * exp(-(V + 80) / 6.8), 0),
            where(
                low,
                3.56 * exp(0.079 * V) + 3.1e5 * exp(0.35 * V),
                sigmoid((V + 10.66) / 11.1) / 0.13,
            ),
        ),
        "j": (
            where(low, slow * (V + 37.78) * sigmoid(-0.311 * (V + 79.23)), 0),
            where(
                low,
                0.1212 * exp(-0.01052 * V) * sigmoid(0.1378 * (V + 40.14)),
                0.3 * exp(-2.535e-7 * V) * sigmoid(0.1 * (V + 32)),
            ),
        ),
        "d": (
            0.095 * exp(-0.01 * (V - 5)) * sigmoid(0.072 * (V - 5)),
            0.07 * exp(-0.017 * (V + 44)) * sigmoid(-0.05 * (V + 44)),
        ),
        "f": (
            0.012 * exp(-0.008 * (V + 28)) * sigmoid(-0.15 * (V + 28)),
            0.0065 * exp(-0.02 * (V + 30)) * sigmoid(0.2 * (V + 30)),
        ),
        "X": (
            0.0005 * exp(0.083 * (V + 50)) * sigmoid(-0.057 * (V + 50)),
            0.0013 * exp(-0.06 * (V + 20)) * sigmoid(0.04 * (V + 20)),
        ),
    }


def rates(y: Any, p: Any) -> dict[str, Any]:
    V, potassium = y.V, sqrt(p.K_o / 5.4)
    E_K = _RT_F * log((p.K_o + _SODIUM_SHARE * p.Na_o) / (p.K_i + _SODIUM_SHARE * p.Na_i))
    drive = V - _RT_F * log(p.K_o / p.K_i)
    X_i = where(V > -100, 2.837 * (exp(0.04 * (V + 77)) - 1) / ((V + 77) * exp(0.04 * (V + 35))), 1)
    a_K1 = 1.02 * sigmoid(-0.2385 * (drive - 59.215))
    b_K1 = 0.49124 * exp(0.08032 * (drive + 5.476)) + exp(0.06175 * (drive - 594.31))
    b_K1 *= sigmoid(0.5143 * (drive + 4.753))

    I_Na = p.g_Na * y.m**3 * y.h * y.j * (V - _RT_F * log(p.Na_o / p.Na_i))
    I_si = p.g_si * y.d * y.f * (V - 7.7 + 13.0287 * log(y.Ca_i))
    I_K = p.g_K * potassium * y.X * (X_i * (V - E_K))
    I_K1 = p.g_K1 * potassium * (a_K1 / (a_K1 + b_K1) * drive)
    I_Kp = p.g_Kp * (sigmoid((V - 7.488) / 5.98) * drive)
    I_b = p.g_b * (V + 59.87)
    return {
        "V": -(I_Na + I_si + I_K + (I_K1 + I_Kp + I_b)) / p.C_m,
        **{x: a - (a + b) * y[x] for x, (a, b) in _opening_and_closing(V).items()},
        "Ca_i": -1e-4 * I_si + 0.07 * (1e-4 - y.Ca_i),
    }


def model() -> CellModel:
    conductances = {
        "g_Na": (23.0, "fast sodium"),
        "g_si": (0.09, "slow inward"),
        "g_K": (0.282, "delayed rectifier"),
        "g_K1": (0.6047, "inward rectifier"),
        "g_Kp": (0.0183, "plateau potassium"),
        "g_b": (0.03921, "background"),
    }
    parameters = {
        **{
            name: Parameter(value, "mS/cm²", f"conductance of the {kind} current", positive=False)
            for name, (value, kind) in conductances.items()
        },
        "K_o": Parameter(5.4, "mM", "potassium outside"),
        "K_i": Parameter(145.0, "mM", "potassium inside"),
        "Na_o": Parameter(140.0, "mM", "sodium outside"),
        "Na_i": Parameter(18.0, "mM", "sodium inside"),
        "C_m": Parameter(1.0, "µF/cm²", "capacitance of the membrane"),
    }
    states = {"V": -83.853, "m": 0.00187018, "h": 0.9804713, "j": 0.98767124}
    states |= {"d": 0.00316354, "f": 0.99427859, "X": 0.16647703, "Ca_i": 0.0002}
    pacing = PulseTrain(25.5, 2.0, 100.0)
    return CellModel.from_rates("luo-rudy-1991", rates, states, parameters, peak=47, pacing=pacing)
