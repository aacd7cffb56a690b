"""Refuse what would break a limit of the bench file, before anything switches on."""

from dataclasses import dataclass

import numpy as np

from calibration.model import Patterns, SurfaceModel
from drivers.base.scpi_vna import sweep_flaw
from drivers.protocols import Sweep
from sim.common.units import to_db
from testbed.common.levels import RELATIVE
from testbed.common.quantities import counted
from testbed.config.bench import BenchConfig, Limits
from testbed.config.campaign import Campaign
from testbed.config.instruments import LinkEndConfig
from testbed.errors import InputError
from testbed.radio.transmit.pulse import pulse_energy

# Above a pulse's own peak, interpolation and predistortion need this much of a radio's full scale.
_HEADROOM_DB = 1.0
# At this level a signal spans a dozen steps of a 12-bit converter, whose rounding is 29 dB down.
_LOWEST_DBFS = -45.0


@dataclass(frozen=True)
class _End:
    """The transmitter or the receiver, with its keys under [limits]."""

    role: str
    settings: LinkEndConfig
    gain_cap: str

    @property
    def required(self) -> str:
        return self.gain_cap if self.settings.is_radio else f"{self.role}_dbm"


def _ends(config: BenchConfig) -> list[_End]:
    return [
        _End("generator", config.transmitter, "tx_gain_db"),
        _End("analyser", config.receiver, "rx_gain_db"),
    ]


def check_transmission(
    config: BenchConfig, campaign: Campaign, power_dbm: float, model: SurfaceModel | None
) -> None:
    """Refuse a frequency or a power that the limits do not allow.

    The peak at the analyser is predicted for a perfectly focused surface, from `model`. Without a
    model, the least path loss that the bench file states is used. A power is the total of all
    ports, so a limit that it keeps holds for each port too.
    """
    campaign.check_power_unit(config.levels, "this bench")
    _check_converter_range(config, campaign, power_dbm)
    limits = config.limits
    if limits is None:
        if config.emulated:
            return
        keys = [each.required for each in _ends(config)]
        raise InputError(
            f"a bench with real devices must state its [limits]: {keys[0]}, amplifiers_on, "
            f"{keys[1]} and frequency_hz. ris init writes an example."
        )
    for end in _ends(config):
        _check_end(config, limits, end)
    _check_frequency(limits, campaign.frequency_hz)
    in_dbm = config.levels.transmit != RELATIVE
    if in_dbm and limits.generator_dbm is not None and power_dbm > limits.generator_dbm:
        raise InputError(
            f"the plan transmits {power_dbm:g} dBm, above limits.generator_dbm = "
            f"{limits.generator_dbm:g}. Lower sweep.power_dbm and calibration.power_dbm."
            + " No campaign file was named, so these are the built-in ones."
            * (campaign.name == "built-in")
        )
    if limits.analyser_dbm is None or (model is None and not in_dbm):
        return
    loss_db, source = limits.least_path_loss_db, "limits.least_path_loss_db"
    if campaign.antennas > 1:
        # The waves of the antennas may all arrive in phase.
        loss_db -= to_db(campaign.antennas)
        source += f" with {campaign.antennas} antennas"
    if model:
        response = model.response[..., : 1 + campaign.modulation.amplified]
        loss_db = -to_db(float(abs(model.static) + np.abs(response).max(axis=(1, 2)).sum()) ** 2)
        source = "the calibration"
    peak_dbm = power_dbm - to_db(pulse_energy(campaign.signal.taper)) - loss_db
    if peak_dbm > limits.analyser_dbm:
        raise InputError(
            f"peaks at the analyser may reach {peak_dbm:.1f} dBm, above limits.analyser_dbm = "
            f"{limits.analyser_dbm:g}, going by the {loss_db:.1f} dB path loss of {source}"
        )


def check_sweep(config: BenchConfig, sweep: Sweep) -> None:
    """Refuse a network analyser's sweep that makes no sense, or that the limits do not allow."""
    if config.vna is None:
        raise InputError("this needs a network analyser, but the bench file has no [vna]")
    if flaw := sweep_flaw(sweep):
        raise InputError(flaw)
    limits = config.limits
    if limits is None and config.emulated:
        return
    if limits is None or limits.generator_dbm is None:
        raise InputError(
            "a bench with a VNA must state its [limits]: generator_dbm, amplifiers_on and "
            "frequency_hz. ris init --template vna writes an example."
        )
    _check_frequency(limits, sweep.start_hz)
    _check_frequency(limits, sweep.stop_hz)
    if sweep.power_dbm > limits.generator_dbm:
        raise InputError(
            f"the VNA would transmit {sweep.power_dbm:g} dBm, above limits.generator_dbm = "
            f"{limits.generator_dbm:g}. Lower calibration.power_dbm."
        )


def _check_frequency(limits: Limits, frequency_hz: float) -> None:
    lowest_hz, highest_hz = limits.frequency_hz
    if not lowest_hz <= frequency_hz <= highest_hz:
        raise InputError(
            f"{frequency_hz / 1e9:g} GHz is outside limits.frequency_hz, "
            f"{lowest_hz / 1e9:g} to {highest_hz / 1e9:g} GHz"
        )


def _check_end(config: BenchConfig, limits: Limits, end: _End) -> None:
    """Refuse a limit that is missing or cannot be kept, and a gain above its cap."""
    settings, stated = end.settings, getattr(limits, end.required)
    if stated is None:
        why = ", since a software radio does not know dBm" * settings.is_radio
        raise InputError(f"limits.{end.required} is missing. The bench file must state it{why}.")
    if settings.gain_db is None:
        return
    key = config.gain_key(end.role)
    if settings.gain_db > stated:
        raise InputError(
            f"{key} = {settings.gain_db:g} is above limits.{end.required} = {stated:g}"
        )
    for_the_vna = config.vna and end.role == "generator"
    in_dbm = getattr(limits, f"{end.role}_dbm") is not None and not for_the_vna
    if settings.full_scale_dbm is None and in_dbm:
        raise InputError(
            f"limits.{end.role}_dbm cannot be kept, since the radio does not know dBm. Remove it, "
            f"or measure and give {key.replace('gain_db', 'full_scale_dbm')}."
        )


def transmit_range(config: BenchConfig, campaign: Campaign) -> tuple[float, float]:
    """Return the lowest and highest power that the transmitter's converter allows."""
    settings = config.transmitter
    if not settings.is_radio:
        return -np.inf, np.inf
    full_scale, peak_db = (
        settings.full_scale_dbm or 0.0,
        -to_db(pulse_energy(campaign.signal.taper)),
    )
    # A beam may share the power equally between the ports, or give one of them all of it.
    lowest_dbfs = _LOWEST_DBFS + round(to_db(campaign.antennas))
    return full_scale + lowest_dbfs, full_scale - float(np.ceil(peak_db + _HEADROOM_DB))


def _check_converter_range(config: BenchConfig, campaign: Campaign, highest_dbm: float) -> None:
    (lowest, highest), unit = transmit_range(config, campaign), config.levels.transmit
    for power in (highest_dbm, min(campaign.calibration_power_dbm, *campaign.sweep.power_dbm)):
        if not lowest <= power <= highest:
            meaning = ", which is dB below the radio's full scale" * (unit == RELATIVE)
            shared = f" with {campaign.antennas} antennas" * (campaign.antennas > 1)
            advice = f"change {config.gain_key('generator')} to make up for it."
            if campaign.sweep.power_dbm == Campaign().sweep.power_dbm:
                advice = (
                    "note that the default powers suit a signal generator. ris init --template "
                    "writes a campaign for a radio."
                )
            raise InputError(
                f"the plan transmits {power:g} {unit}{meaning}, but its converter covers "
                f"{lowest:g} to {highest:g} {unit}{shared}. Keep sweep.power_dbm and "
                f"calibration.power_dbm in that range, and {advice}"
            )


def check_ports(campaign: Campaign, ports: int) -> None:
    """Refuse a campaign with more antennas than the transmitter has ports."""
    if campaign.antennas > ports:
        raise InputError(
            f"the campaign has antennas = {campaign.antennas}, but the transmitter has "
            f"{counted(ports, 'port')}. Lower it, or use a USRP with the option tx_ports, or a "
            "driver of your own that has load_ports. ris init --template miso writes an example."
        )


def check_amplifier_count(config: BenchConfig, needed: int | Patterns) -> None:
    """Refuse a number of amplifiers, or patterns, with more on at once than the limit allows."""
    count = needed if isinstance(needed, int) else int(needed.amplifiers.sum(axis=1).max())
    if config.limits and count > config.limits.amplifiers_on:
        raise InputError(
            f"the plan has {count} amplifiers on at once, above limits.amplifiers_on = "
            f"{config.limits.amplifiers_on}"
        )
