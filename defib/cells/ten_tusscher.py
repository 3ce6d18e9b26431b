"""Ten Tusscher and Panfilov (2006): a human ventricular cell. Currents are in pA/pF.

The three layers share their equations, so that tissue can mix them by parameters alone.
"""

from typing import Any

from defib.cells.functions import exp, log, sigmoid, sqrt, where
from defib.cells.model import CellModel, Parameter, PulseTrain

_F = 96485.3415
_RT_F = 8314.472 * 310.0 / _F
#: The capacitance, and the volumes of cytoplasm, reticulum and subspace, in the authors' units.
_CAPACITANCE, _V_C, _V_SR, _V_SS = 0.185, 0.016404, 0.001094, 5.468e-5


def _steady_and_time(V: Any, Ca_ss: Any, endocardial: Any) -> dict[str, tuple[Any, Any]]:
    def s(midpoint: float, width: float) -> Any:
        return sigmoid((V - midpoint) / width)

    def bell(centre: float, spread: float) -> Any:
        return exp(-((V - centre) ** 2) / spread)

    low, endo, calcium = V < -40, endocardial > 0.5, 1 / (1 + (Ca_ss / 0.05) ** 2)
    h_low = 0.057 * exp(-(V + 80) / 6.8) + 2.7 * exp(0.079 * V) + 3.1e5 * exp(0.3485 * V)
    j_low = (-25428 * exp(0.2444 * V) - 6.948e-6 * exp(-0.04391 * V)) * (V + 37.78)
    j_low = j_low * s(-79.23, -1 / 0.311) + 0.02424 * exp(-0.01052 * V) * s(-40.14, 1 / 0.1378)
    tau_s = where(endo, 1000 * bell(-67, 1000) + 8, 85 * bell(-45, 320) + 5 * s(20, -5) + 3)
    return {
        "Xr1": (s(-26, 7), 2700 * s(-45, 10) * s(-30, -11.5)),
        "Xr2": (s(-88, -24), 3.36 * s(-60, 20) * s(60, -20)),
        "Xs": (s(-5, 14), 1400 * sqrt(s(5, 6)) * s(35, -15) + 80),
        "m": (s(-56.86, 9.03) ** 2, 0.1 * s(-60, 5) * (s(-35, -5) + s(50, -200))),
        "h": (s(-71.55, -7.43) ** 2, 1 / where(low, h_low, 0.77 / 0.13 * s(-10.66, 11.1))),
        "j": (s(-71.55, -7.43) ** 2, 1 / where(low, j_low, 0.6 * exp(0.057 * V) * s(-32, 10))),
        "d": (s(-8, 7.5), (1.4 * s(-35, 13) + 0.25) * 1.4 * s(-5, -5) + s(50, 20)),
        "f": (s(-20, -7), 1102.5 * bell(-27, 225) + 200 * s(13, 10) + 180 * s(-30, -10) + 20),
        "f2": (0.67 * s(-35, -7) + 0.33, 562 * bell(-27, 240) + 31 * s(25, 10) + 80 * s(-30, -10)),
        "fCass": (0.6 * calcium + 0.4, 80 * calcium + 2),
        "s": (s(where(endo, -28, -20), -5), tau_s),
        "r": (s(20, 6), 9.5 * bell(-40, 1800) + 0.8),
    }


def _free_share(calcium: Any, buffer: float, half: float) -> Any:
    return 1 / (1 + buffer * half / (calcium + half) ** 2)


def rates(y: Any, p: Any) -> dict[str, Any]:
    V, u, potassium = y.V, y.V / _RT_F, sqrt(p.K_o / 5.4)
    drive_Na, drive_K = V - _RT_F * log(p.Na_o / y.Na_i), V - _RT_F * log(p.K_o / y.K_i)
    E_Ks = _RT_F * log((p.K_o + 0.03 * p.Na_o) / (y.K_i + 0.03 * y.Na_i))
    a_K1 = 0.1 * sigmoid(-0.06 * (drive_K - 200))
    b_K1 = (3 * exp(0.0002 * (drive_K + 100)) + exp(0.1 * (drive_K - 10))) * sigmoid(0.5 * drive_K)
    z = 2 * (V - 15) / _RT_F
    exchange = exp(0.35 * u) * y.Na_i**3 * p.Ca_o - exp(-0.65 * u) * (2.5 * p.Na_o**3) * y.Ca_i
    saturation = (87.5**3 + p.Na_o**3) * (1.38 + p.Ca_o) * (1 + 0.1 * exp(-0.65 * u))
    pump = p.P_NaK * p.K_o / (p.K_o + 1) / (1 + 0.1245 * exp(-0.1 * u) + 0.0353 * exp(-u))

    I_Na = (p.g_Na * y.m**3 * y.h * y.j + p.g_bNa) * drive_Na
    I_K = p.g_K1 * potassium * a_K1 / (a_K1 + b_K1) + p.g_Kr * potassium * y.Xr1 * y.Xr2
    I_K += p.g_to * y.r * y.s + p.g_pK * sigmoid((V - 25) / 5.98)
    I_K = I_K * drive_K + p.g_Ks * y.Xs**2 * (V - E_Ks)
    I_CaL = p.g_CaL * 2 * _F * y.d * y.f * y.f2 * y.fCass * (z / (exp(z) - 1))
    I_CaL *= 0.25 * y.Ca_ss * exp(z) - p.Ca_o
    I_Ca = p.g_bCa * (V - _RT_F / 2 * log(p.Ca_o / y.Ca_i)) + p.g_pCa * y.Ca_i / (y.Ca_i + 0.0005)
    I_NaCa = p.k_NaCa / saturation * exchange
    I_NaK = pump * y.Na_i / (y.Na_i + 40)

    load = 2.5 - 1.5 / (1 + (1.5 / y.Ca_SR) ** 2)
    opening = 0.15 / load * y.Ca_ss**2
    release = p.V_rel * opening * y.R_prime / (0.06 + opening) * (y.Ca_SR - y.Ca_ss)
    uptake = p.V_up / (1 + (0.00025 / y.Ca_i) ** 2) - p.V_leak * (y.Ca_SR - y.Ca_i)
    transfer = p.V_xfer * (y.Ca_ss - y.Ca_i)
    ions = _CAPACITANCE / (_V_C * _F)
    cytoplasm = transfer - uptake * (_V_SR / _V_C) - (I_Ca - 2 * I_NaCa) * (ions / 2)
    subspace = release * (_V_SR / _V_SS) - (transfer + I_CaL * (ions / 2)) * (_V_C / _V_SS)
    gates = _steady_and_time(V, y.Ca_ss, p.endocardial)
    return {
        "V": -(I_Na + I_K + I_CaL + I_Ca + I_NaCa + I_NaK),
        **{x: (steady - y[x]) / time for x, (steady, time) in gates.items()},
        "R_prime": 0.005 * (1 - y.R_prime) - 0.045 * load * y.Ca_ss * y.R_prime,
        "Ca_i": _free_share(y.Ca_i, 0.2, 0.001) * cytoplasm,
        "Ca_SR": _free_share(y.Ca_SR, 10, 0.3) * (uptake - release),
        "Ca_ss": _free_share(y.Ca_ss, 0.4, 0.00025) * subspace,
        "Na_i": -ions * (I_Na + 3 * (I_NaK + I_NaCa)),
        "K_i": -ions * (I_K - 2 * I_NaK - p.stimulus),
    }


_LAYERS = ("epi", "mid", "endo")
_STATES = {
    "V": (-85.23, -85.423, -86.709),
    "Xr1": (0.00621, 0.0165, 0.00448),
    "Xr2": (0.4712, 0.473, 0.476),
    "Xs": (0.0095, 0.0174, 0.0087),
    "m": (0.00172, 0.00165, 0.00155),
    "h": (0.7444, 0.749, 0.7573),
    "j": (0.7045, 0.6788, 0.7225),
    "d": (3.373e-5, 3.288e-5, 3.164e-5),
    "f": (0.7888, 0.7026, 0.8009),
    "f2": (0.9755, 0.9526, 0.9778),
    "fCass": (0.9953, 0.9942, 0.9953),
    "s": (0.999998, 0.999998, 0.3212),
    "r": (2.42e-8, 2.347e-8, 2.235e-8),
    "R_prime": (0.9073, 0.8978, 0.9068),
    "Ca_i": (0.000126, 0.000153, 0.00013),
    "Ca_SR": (3.64, 4.272, 3.715),
    "Ca_ss": (0.00036, 0.00042, 0.00036),
    "Na_i": (8.604, 10.132, 10.355),
    "K_i": (136.89, 138.52, 138.4),
}


def model(layer: str) -> CellModel:
    strengths = {
        "g_Na": (14.838, "nS/pF", "fast sodium current"),
        "g_CaL": (3.98e-5, "cm/ms/µF", "L-type calcium current"),
        "g_to": (0.073 if layer == "endo" else 0.294, "nS/pF", "transient outward current"),
        "g_Kr": (0.153, "nS/pF", "rapid delayed rectifier"),
        "g_Ks": (0.098 if layer == "mid" else 0.392, "nS/pF", "slow delayed rectifier"),
        "g_K1": (5.405, "nS/pF", "inward rectifier"),
        "g_pK": (0.0146, "nS/pF", "plateau potassium current"),
        "g_pCa": (0.1238, "pA/pF", "calcium pump"),
        "g_bNa": (0.00029, "nS/pF", "background sodium current"),
        "g_bCa": (0.000592, "nS/pF", "background calcium current"),
        "k_NaCa": (1000.0, "pA/pF", "sodium–calcium exchanger"),
        "P_NaK": (2.724, "pA/pF", "sodium–potassium pump"),
        "V_rel": (0.102, "1/ms", "release from the reticulum"),
        "V_up": (0.006375, "mM/ms", "uptake into the reticulum"),
        "V_leak": (0.00036, "1/ms", "leak from the reticulum"),
        "V_xfer": (0.0038, "1/ms", "diffusion out of the subspace"),
        "endocardial": (float(layer == "endo"), "", "1 for the endocardial s gate, else 0"),
    }
    parameters = {name: Parameter(*row, positive=False) for name, row in strengths.items()} | {
        "K_o": Parameter(5.4, "mM", "potassium outside"),
        "Na_o": Parameter(140.0, "mM", "sodium outside"),
        "Ca_o": Parameter(2.0, "mM", "calcium outside"),
    }
    states = {name: values[_LAYERS.index(layer)] for name, values in _STATES.items()}
    name, pacing = f"ten-tusscher-2006-{layer}", PulseTrain(52.0, 1.0, 50.0)
    return CellModel.from_rates(name, rates, states, parameters, peak=38.0, pacing=pacing)
