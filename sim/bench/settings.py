"""The `[virtual]` section of a bench file."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Fault = Literal[
    "lost",
    "corrupt",
    "late",
    "split",
    "drop",
    "deaf",
    "reset",
    "trigger",
    "edge",
    "overload",
    "gap",
    "zeros",
    "underflow",
    "late_burst",
]
Cable = Literal["marker", "trigger", "reference", "antenna", "surface"]


class VirtualSettings(BaseModel):
    """The surface, channel, impairments and faults of the virtual bench.

    The keys' descriptions become the manual's reference and the comments in starter files.
    """

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False)

    seed: int = Field(
        default=1,
        ge=0,
        lt=2**32,
        description="This seed fixes the random draws of the channel, the noise and the faults.",
    )

    rows: int = Field(
        default=8, ge=1, le=4096, description="The surface has this many rows of elements."
    )
    columns: int = Field(
        default=16, ge=1, le=4096, description="The surface has this many columns of elements."
    )
    phase_states: int = Field(
        default=8,
        ge=1,
        le=127,
        description="Each element has this many reflecting states, spaced about evenly in phase.",
    )
    off_state: bool = Field(
        default=True,
        description="If true, each element also has an OFF state, which reflects nothing and has "
        "the last code.",
    )
    state_error_deg: float = Field(
        default=5.0,
        ge=0,
        le=90,
        description="The states' phases differ from even spacing by this much (RMS).",
    )
    state_error_db: float = Field(
        default=0.3,
        ge=0,
        le=10,
        description="The states' gains differ from their mean by this much (RMS).",
    )
    state_file: str | None = Field(
        default=None,
        examples=["states.csv"],
        description="The elements take their states from this measured state table, in place of "
        "evenly spaced ones.",
    )
    state_frequency_hz: float | None = Field(
        default=None,
        gt=0,
        examples=[3.6e9],
        description="If state_file holds several frequencies, the states at this one are used.",
    )
    element_state_error_deg: float = Field(
        default=0.0,
        ge=0,
        le=90,
        description="Each state of each element has a phase error of its own, of this size (RMS).",
    )
    resonance_hz: float | None = Field(
        default=None,
        ge=1e6,
        examples=[3.5e9],
        description="The elements resonate at this frequency, where their states are as described "
        "above. If it is left out, it is 5.5 GHz for carriers from 5 to 6 GHz, and otherwise "
        "within 5 % of the carrier. States from state_file then do not change with frequency.",
    )
    resonance_q: float = Field(
        default=5.0,
        ge=0,
        le=1000,
        description="The quality factor of that resonance. The higher it is, the narrower is the "
        "band in which the states differ. With 0, they do not depend on frequency.",
    )
    coupling: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="The share of an element's reflected amplitude that falls on each of its four "
        "neighbours, and is reflected again. 0.1 is -20 dB. A real panel stays below 0.25.",
    )
    element_error_db: float = Field(
        default=0.5,
        ge=0,
        le=10,
        description="The elements' gains differ from their nominal value by this much (RMS).",
    )
    element_error_deg: float = Field(
        default=180.0,
        ge=0,
        le=180,
        description="Each element has an unknown phase offset, drawn uniformly within ± this "
        "angle.",
    )
    stuck_elements: list[int] = Field(
        default=[],
        description="These elements, counted from 0, stay in state 0 whatever the pattern.",
    )
    amplifier_group_size: int = Field(
        default=1,
        ge=0,
        description="This many elements share one amplifier enable line; 0 means that there are no "
        "amplifiers.",
    )
    amplifier_gain: float = Field(
        default=10.0,
        gt=0,
        le=1000,
        description="The amplifiers have this gain ξ, as a ratio of amplitudes (10 is 20 dB).",
    )
    amplifier_phase_deg: float = Field(
        default=40.0, description="An amplifier shifts the phase by this angle while it is on."
    )
    controller_chains: int | None = Field(
        default=None,
        ge=1,
        le=8,
        examples=[1],
        description="The controller has this many chains of shift registers, which decides its "
        "speed. If this is left out, it has as many as the firmware's config.py says.",
    )
    controller_clock_ppm: float = Field(
        default=0.0,
        ge=-1e4,
        le=1e4,
        description="The controller's crystal runs too fast by this much, which matters only when "
        "it steps on its own timer.",
    )
    table_size: int | None = Field(
        default=None,
        ge=2,
        le=65535,
        examples=[256],
        description="The controller's pattern table holds at most this many patterns. If this is "
        "left out, it holds as many as the firmware's.",
    )
    sequence_length: int | None = Field(
        default=None,
        ge=1,
        le=2**22,
        examples=[16384],
        description="The controller's sequence holds at most this many entries, one for each "
        "marker edge. If this is left out, it holds as many as the firmware's.",
    )
    max_rate_hz: float | None = Field(
        default=None,
        ge=1,
        le=1e9,
        examples=[100e3],
        description="The controller reports this as the highest symbol rate that it can follow. If "
        "this is left out, it reports the firmware's.",
    )

    rician_k: float = Field(
        default=8.0,
        ge=0,
        description="All three radio links have this Rician K factor, the ratio of line-of-sight "
        "to scattered power.",
    )
    tx_to_ris_m: float = Field(
        default=5.0, gt=0, description="The transmitter is this far from the surface."
    )
    ris_to_rx_m: float = Field(
        default=50.0, gt=0, description="The receiver is this far from the surface."
    )
    direct_m: float = Field(
        default=54.0, gt=0, description="The receiver is this far from the transmitter."
    )
    static_share: float | None = Field(
        default=None,
        ge=0,
        examples=[0.5],
        description="The static path's amplitude is this many times that of the passive surface "
        "when it is focused. If this is left out, the distances decide.",
    )

    noise: bool = Field(
        default=True, description="If false, neither the receiver nor the amplifiers add noise."
    )
    noise_dbm_hz: float = Field(
        default=-120.0, ge=-300, le=0, description="The receiver's noise has this power density."
    )
    amplifier_noise_dbm_hz: float = Field(
        default=-120.0,
        ge=-300,
        le=0,
        description="The noise at each amplifier's input has this power density.",
    )

    impairments: bool = Field(
        default=True, description="If false, the nine keys from delay_s to settle_s have no effect."
    )
    delay_s: float = Field(
        default=30e-6,
        ge=0,
        le=1,
        description="The signal reaches the analyser this long after the trigger.",
    )
    jitter_s: float = Field(
        default=2e-6,
        ge=0,
        le=1,
        description="The delay varies from one recording to the next by this much (RMS).",
    )
    usrp_channels: int = Field(
        default=2,
        ge=2,
        le=4,
        description="An emulated USRP has this many channels, each with a transmit antenna of its "
        "own. A B210 has 2, and an X410 has 4.",
    )
    gain_db: float = Field(
        default=-0.3,
        ge=-100,
        le=100,
        description="The cables and the analyser together have this gain.",
    )
    random_phase: bool = Field(
        default=True, description="If true, each recording starts with a new, random carrier phase."
    )
    frequency_offset_hz: float = Field(
        default=15.0,
        description="The generator's carrier is this far above the frequency to which the analyser "
        "is tuned.",
    )
    clock_offset_ppm: float = Field(
        default=3.0,
        ge=-1e4,
        le=1e4,
        description="The analyser's sample clock runs this much faster than the generator's.",
    )
    phase_noise_deg: float = Field(
        default=0.15,
        ge=0,
        le=90,
        description="The carrier's phase jitters by this much (RMS), at rates up to about 1 kHz.",
    )
    phase_drift_deg: float = Field(
        default=1.5,
        ge=0,
        le=1e4,
        description="The carrier's phase wanders by this much (RMS) in one second, as a random "
        "walk.",
    )
    settle_s: float = Field(
        default=2e-6,
        ge=0,
        le=1,
        description="The elements settle to a new pattern with this time constant.",
    )

    pattern_lag_symbols: int = Field(
        default=0,
        ge=0,
        le=100,
        description="In clocked timing, each pattern takes effect this many marker edges late.",
    )

    pattern_delay_s: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="In clocked timing, each pattern takes effect this long after its marker edge.",
    )
    compression_dbm: float | None = Field(
        default=None,
        examples=[-60.0],
        description="The analyser compresses a signal of this level by 1 dB.",
    )
    signal_noise_db: float | None = Field(
        default=None,
        le=30,
        examples=[-10.0],
        description="Extra noise is present only while the generator transmits, at this level "
        "relative to noise_dbm_hz.",
    )
    reference_error_ppm: float = Field(
        default=0.0,
        ge=-200,
        le=200,
        description="The generator's carrier and sample clock are both too fast by this much, as "
        "when no 10 MHz reference is shared.",
    )
    oscillator_dbc_hz: float | None = Field(
        default=None,
        le=-30,
        examples=[-88.0],
        description="The carrier has the phase noise of a small radio's crystal oscillator (TCXO), "
        "with this density at an offset of 1 kHz.",
    )
    latency_s: float = Field(
        default=0.0,
        ge=0,
        le=2,
        description="The generator starts to play after a random delay, between half of this time "
        "and all of it.",
    )
    leakage_dbc: float | None = Field(
        default=None,
        le=0,
        examples=[-30.0],
        description="The generator leaks an unmodulated carrier, at this level relative to its "
        "waveform's peak.",
    )
    generator_image_db: float | None = Field(
        default=None,
        le=-6,
        examples=[-30.0],
        description="The generator adds an IQ image, at this level relative to the signal.",
    )
    generator_compression_dbm: float | None = Field(
        default=None,
        examples=[10.0],
        description="The generator compresses an output of this level by 1 dB.",
    )
    spur_dbm: float | None = Field(
        default=None,
        le=30,
        examples=[-75.0],
        description="A steady interfering tone reaches the analyser at this level.",
    )
    spur_offset_hz: float = Field(
        default=1700.0,
        description="The tone of spur_dbm is this far above the generator's carrier.",
    )
    wifi_dbm_hz: float | None = Field(
        default=None,
        le=0,
        examples=[-95.0],
        description="Wi-Fi packets reach the analyser, with this power density while each lasts.",
    )
    wifi_duty: float = Field(
        default=0.05, gt=0, lt=1, description="Wi-Fi packets fill this share of the time."
    )
    wifi_packet_s: float = Field(
        default=1e-3, ge=1e-5, le=10, description="A Wi-Fi packet lasts this long on average."
    )
    if_corner_hz: float | None = Field(
        default=None,
        ge=10,
        examples=[5000.0],
        description="The analyser filters the signal with a two-pole low-pass filter that has this "
        "corner frequency.",
    )
    analyser_image_db: float | None = Field(
        default=None,
        le=-6,
        examples=[-30.0],
        description="The analyser adds an IQ image, at this level relative to the signal.",
    )
    dc_dbm: float | None = Field(
        default=None,
        le=30,
        examples=[-75.0],
        description="The analyser adds a DC offset of this level.",
    )
    converter_bits: int | None = Field(
        default=None,
        ge=4,
        le=24,
        examples=[12],
        description="The analyser rounds I and Q to this many bits across its input range.",
    )
    vna_noise_dbm_hz: float = Field(
        default=-130.0,
        ge=-300,
        le=0,
        description="The noise of the network analyser has this power density.",
    )
    vna_loss_db: float = Field(
        default=2.5,
        ge=-100,
        le=100,
        description="The network analyser's cables have this loss at 5.5 GHz. It grows with the "
        "square root of the frequency.",
    )
    vna_delay_s: float = Field(
        default=12e-9, ge=0, le=1e-3, description="The network analyser's cables have this delay."
    )
    vna_drift_deg: float = Field(
        default=0.05,
        ge=0,
        le=1e4,
        description="The network analyser's phase wanders by this much (RMS) in one second of "
        "sweeping, and its gain by 0.02 dB for each degree. It needs impairments to be true.",
    )
    vna_correction: Literal["none", "response", "two-port"] = Field(
        default="none",
        description="The network analyser starts with this calibration of its own, from 5 to 6 "
        "GHz, which takes out its cables: none, response or two-port.",
    )
    gap_samples: int = Field(
        default=200,
        ge=1,
        description="The faults gap and zeros each spoil this many samples of a recording.",
    )
    unplugged: list[Cable] = Field(
        default=[],
        description="These connections are missing. Choose from marker, trigger, reference (the 10 "
        "MHz cable), antenna and surface.",
    )
    faults: list[Fault] = Field(
        default=[],
        description="These faults occur at random. Choose from lost, corrupt, late, split, drop, "
        "deaf, reset, trigger, edge, overload, gap, zeros, underflow and late_burst.",
    )
    fault_rate: float = Field(
        default=0.01,
        ge=0,
        le=1,
        description="Each fault of a recording occurs with this probability, and each fault of a "
        "request or a reply with a fiftieth of it.",
    )
    late_s: float = Field(
        default=15.0,
        gt=0,
        le=600,
        description="The faults late and deaf hold up a device for this long.",
    )
    block_style: Literal["definite", "bracketed", "indefinite", "unterminated"] = Field(
        default="definite",
        description="The analyser sends binary data in this form: definite, bracketed, indefinite "
        "or unterminated.",
    )
    greeting: bool = Field(
        default=False,
        description="If true, the serial boards send their start-up text whenever their port is "
        "opened.",
    )
    real_time: bool = Field(
        default=False,
        description="If true, exchanges and recordings take as long as on a real bench. Otherwise "
        "they run as fast as they can.",
    )

    @property
    def elements(self) -> int:
        return self.rows * self.columns

    def in_force(self) -> Self:
        """Return these settings, with the impairments set to zero if `impairments` is false."""
        if self.impairments:
            return self
        levels = ("delay_s", "jitter_s", "gain_db", "frequency_offset_hz", "clock_offset_ppm")
        nothing = dict.fromkeys((*levels, "phase_noise_deg", "phase_drift_deg", "settle_s"), 0.0)
        return self.model_copy(update={**nothing, "vna_drift_deg": 0.0, "random_phase": False})

    @model_validator(mode="after")
    def _fits_the_board(self) -> Self:
        if self.elements > 4096:
            raise ValueError(f"rows × columns is {self.elements}; the most is 4096")
        if self.amplifier_group_size > self.elements:
            raise ValueError("amplifier_group_size is larger than the surface")
        if any(not 0 <= element < self.elements for element in self.stuck_elements):
            raise ValueError(f"stuck_elements count from 0 to {self.elements - 1}")
        return self
