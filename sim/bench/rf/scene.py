"""The true channel of the virtual bench, which the product must learn by calibrating.

The field of a pattern with state codes sᵢ is::

    F = g + fᵀ·A·(I − ΓS)⁻¹·Γ·h

Here g is the static path, h holds the paths from the transmitter to the elements, and f those on to
the receiver. All are drawn once from the paper's Rician model. The diagonal matrix Γ holds each
element's reflection in its state. S is the coupling: the share of one element's outgoing wave that
falls on each of its four neighbours. The outgoing waves b therefore solve b = Γ·(h + S·b).

The diagonal matrix A holds each amplifier's complex gain if it is working, or else 1. It stands
outside the loop, since a surface whose amplifiers fed each other would oscillate. Without coupling,
F = g + Σᵢ fᵢ·Aᵢ·Γᵢ·hᵢ, which is the linear model.

Each further transmit antenna has its own h and g, drawn in the same way, and a phase of its own.

All of this is drawn for the frequency at which the elements resonate. `dispersion` says how the
paths and the states change away from it.
"""

import numpy as np
from numpy.typing import NDArray

from sim.bench.rf.dispersion import DEFAULT_HZ, Dispersion
from sim.bench.settings import VirtualSettings
from sim.channels import Geometry, draw_channels
from sim.common.units import from_db

ANTENNAS = 4
_AMPLIFIER_SPREAD = 0.04
"""An illustrative RMS spread between amplifiers, both in relative gain and in radians of phase."""


class Scene:
    """One draw of the channel, the elements and the amplifiers.

    K patterns are given as two arrays of shape (K, N): the state codes, and which amplifiers work.
    """

    def __init__(
        self,
        settings: VirtualSettings,
        rng: np.random.Generator,
        table: NDArray[np.complex128] | None,
    ) -> None:
        """Draw the scene. `table` is the reflection of each state but OFF; None draws it too."""
        count = settings.elements
        geometry = Geometry(
            settings.rician_k, settings.tx_to_ris_m, settings.ris_to_rx_m, settings.direct_m
        )
        channels = draw_channels(geometry, count, 1, rng)
        gain = np.sqrt(from_db(settings.gain_db))
        errors = np.sqrt(from_db(rng.normal(0, settings.element_error_db, count)))
        phases = np.radians(rng.uniform(-1, 1, count) * settings.element_error_deg)
        self._paths = gain * channels.h[0] * channels.f[0] * errors * np.exp(1j * phases)
        self._static = gain * channels.g[0]
        if settings.static_share is not None:
            self._static *= settings.static_share * np.abs(self._paths).sum() / abs(self._static)
        spread = rng.normal(0, _AMPLIFIER_SPREAD, 2 * count).view(np.complex128)
        shift = 1j * np.radians(settings.amplifier_phase_deg)
        self._amplifiers = settings.amplifier_gain * np.exp(shift + spread)
        table = _even_table(settings, rng) if table is None else table
        table = np.append(table, 0) if settings.off_state else table
        own = rng.normal(0, np.radians(settings.element_state_error_deg), (count, len(table)))
        self._tables = table * np.exp(1j * own)
        # These have a generator of their own, so that no seed's first antenna depends on them.
        self._antenna_rng = np.random.default_rng([settings.seed, ANTENNAS])
        others = draw_channels(geometry, count, ANTENNAS - 1, self._antenna_rng)
        self._incident, self._incidents = channels.h[0], np.vstack([channels.h, others.h])
        self._static_shares = np.append(1, others.g / channels.g[0])
        self.port_phasors = np.ones(ANTENNAS, np.complex128)
        """What the transmitter's own phase at each antenna's port multiplies its field by."""
        self._coupling = _coupling_bands(settings) if settings.coupling else None
        self.states = len(table)
        self.dispersion = Dispersion(settings, table)
        self._link_gain, self._leakage = gain, 0j
        self._cable_db, self._cable_s = settings.vna_loss_db, settings.vna_delay_s

        level = gain**2 if settings.noise else 0.0
        self._floor_mw_hz = level * from_db(settings.noise_dbm_hz)
        self._amplifier_noise_mw_hz = (
            level * from_db(settings.amplifier_noise_dbm_hz) * np.abs(channels.f[0]) ** 2
        ) * np.abs(self._amplifiers) ** 2
        self.generator_phasors, self.analyser_phasors = np.exp(2j * np.pi * rng.random((2, 2)))
        """The phases of each instrument's IQ image and of its DC offset."""
        more = np.exp(2j * np.pi * self._antenna_rng.random((ANTENNAS - 1, 2)))
        self.modulator_phasors = np.vstack([self.generator_phasors, more])
        """The same two phases for each of the transmitter's ports."""
        self.stuck = np.full(count, -1)
        """The state in which each element is stuck, or -1."""
        self.stuck[settings.stuck_elements] = 0
        if "surface" in settings.unplugged:
            self.stuck[:] = 0
        if "antenna" in settings.unplugged:
            self._paths, self._static = 0 * self._paths, 0

    def field(
        self,
        states: NDArray[np.uint8],
        amplifiers: NDArray[np.bool_],
        frequency_hz: float = DEFAULT_HZ,
        antenna: int = 0,
    ) -> NDArray[np.complex128]:
        """Return the field F of each pattern, shape (K,). A symbol x arrives as √P_t·F·x."""
        band = self.dispersion.over(np.array([frequency_hz]))
        reflection = self._reflection(states) * band.states[self._held(states), 0]
        reflected = self._coupled(reflection, antenna) * np.where(amplifiers, self._amplifiers, 1)
        static = self._static * self._static_shares[antenna] * band.static[0] + self._leakage
        paths = self._paths * band.paths[:, 0]
        if antenna:
            paths = paths * self._incidents[antenna] / self._incident
        return np.asarray((static + reflected @ paths) * self.port_phasors[antenna])

    def retune(self) -> None:
        """Give each port a new phase against the first, as synthesisers do when they lock."""
        self.port_phasors[1:] = np.exp(2j * np.pi * self._antenna_rng.random(ANTENNAS - 1))

    def s21(
        self,
        states: NDArray[np.uint8],
        amplifiers: NDArray[np.bool_],
        frequencies_hz: NDArray[np.float64],
    ) -> NDArray[np.complex128]:
        """Return the field at F frequencies through the network analyser's cables, shape (K, F)."""
        band = self.dispersion.over(frequencies_hz)
        fields = np.empty((len(states), len(frequencies_hz)), np.complex128)
        for row, held in enumerate(self._held(states)):
            paths = self._paths * np.where(amplifiers[row], self._amplifiers, 1)
            reflection = self._reflection(held)
            if self._coupling is None:
                # Summing the elements of each state first needs no array of N × F.
                by_state = (held == np.arange(self.states)[:, None]) * (reflection * paths)
                fields[row] = ((by_state @ band.paths) * band.states).sum(axis=0)
            else:
                fields[row] = paths @ (
                    self._coupled(reflection * band.states[held].T).T * band.paths
                )
        cables = self.vna_cables(frequencies_hz) / self._link_gain
        return np.asarray((fields + self._static * band.static) * cables)

    def vna_cables(self, frequencies_hz: NDArray[np.float64]) -> NDArray[np.complex128]:
        """Return the transmission of the network analyser's two cables together."""
        gains = 10 ** (-self._cable_db * np.sqrt(frequencies_hz / DEFAULT_HZ) / 20)
        return np.asarray(gains * np.exp(-2j * np.pi * frequencies_hz * self._cable_s))

    def noise_mw_hz(
        self, states: NDArray[np.uint8], amplifiers: NDArray[np.bool_]
    ) -> NDArray[np.float64]:
        """Return the noise density under each pattern, from receiver and amplifiers, shape (K,)."""
        return self._floor_mw_hz + self.amplifier_noise_mw_hz(states, amplifiers)

    def amplifier_noise_mw_hz(
        self, states: NDArray[np.uint8], amplifiers: NDArray[np.bool_]
    ) -> NDArray[np.float64]:
        """Return the part of that noise density which the amplifiers radiate, shape (K,)."""
        radiating = amplifiers * np.abs(self._reflection(states)) ** 2
        return np.asarray(radiating @ self._amplifier_noise_mw_hz)

    def _held(self, states: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return np.where(self.stuck < 0, states, self.stuck).astype(np.uint8)

    def _reflection(self, states: NDArray[np.uint8]) -> NDArray[np.complex128]:
        return np.asarray(self._tables[np.arange(len(self.stuck)), self._held(states)])

    def _coupled(
        self, reflections: NDArray[np.complex128], antenna: int = 0
    ) -> NDArray[np.complex128]:
        """Return each element's outgoing wave over the wave that the transmitter sends to it."""
        if self._coupling is None:
            return reflections
        from scipy.linalg import solve_banded

        # With b = Γ·a, the incoming waves a solve (I − SΓ)·a = h, which scales the bands by column.
        width, coupled = len(self._coupling) // 2, np.empty_like(reflections)
        for row, reflection in enumerate(reflections):
            bands = -self._coupling * reflection
            bands[width] += 1
            coupled[row] = reflection * solve_banded(
                (width, width), bands, self._incidents[antenna]
            )
        return np.asarray(coupled / self._incidents[antenna])

    def add_static_path(self, field: float) -> None:
        """Add a path that avoids the surface, such as the leakage inside one radio."""
        self._leakage += field * self.generator_phasors[0] * self.analyser_phasors[0]

    def shift_phases(self, phases_rad: NDArray[np.float64]) -> None:
        """Shift the phase of each element's path, as moving an antenna would."""
        self._paths = self._paths * np.exp(1j * phases_rad)


def _coupling_bands(settings: VirtualSettings) -> NDArray[np.float64]:
    """Return S by its diagonals: entry (i, j) is in row `columns` + i − j of column j."""
    width = settings.columns
    row, column = np.divmod(np.arange(settings.elements), width)
    bands = np.zeros((2 * width + 1, settings.elements))
    bands[width - 1] += column > 0
    bands[width + 1] += column < width - 1
    bands[0] += row > 0
    bands[-1] += row < settings.rows - 1
    return settings.coupling * bands


def _even_table(settings: VirtualSettings, rng: np.random.Generator) -> NDArray[np.complex128]:
    """Draw a state table whose phases are evenly spaced, apart from small random errors."""
    count = settings.phase_states
    phases = 360 * np.arange(count) / count + rng.normal(0, settings.state_error_deg, count)
    gains_db = rng.normal(0, settings.state_error_db, count)
    return np.asarray(
        np.sqrt(from_db(gains_db - gains_db.mean())) * np.exp(1j * np.radians(phases))
    )
