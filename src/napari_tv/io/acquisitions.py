"""The acquisitions of an ISMRMRD file: what each one is, and which image it belongs to."""

from functools import cached_property

import numpy as np

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.findings import USER_COUNTERS, Finding

# The counters that make separate images, each with its letter and its dimension in BART.
COUNTERS = {
    "repetition": ("T", 10),
    "set": ("Q", 12),
    "phase": ("T", 11),
    "contrast": ("Q", 5),
    "user": ("Q", 6),
    "slice": ("Z", 13),
}
_NOT_IMAGING = (
    "NOISE_MEASUREMENT",
    "NAVIGATION_DATA",
    "PHASECORR_DATA",
    "HPFEEDBACK_DATA",
    "DUMMYSCAN_DATA",
    "RTFEEDBACK_DATA",
    "SURFACECOILCORRECTIONSCAN_DATA",
    "PHASE_STABILIZATION_REFERENCE",
    "PHASE_STABILIZATION",
)
_STEPS = ("kspace_encode_step_1", "kspace_encode_step_2")
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


class Acquisitions:
    """All records of a file. They go by their numbers.

    With `conjugate`, samples that need the forward Fourier transform come to need the inverse.

    Attributes
    ----------
    lines, reference
        Those of the image, and those of a separate reference scan.
    counters
        For each counter that varies among `lines`: its values, with slices in spatial order.
    findings
        What had to be decided about them.
    """

    def __init__(self, records: Array, calibration_mode: str, *, conjugate: bool = False) -> None:
        self._records, self.heads, self._conjugate = records, records["head"], conjugate
        self.findings: list[Finding] = []
        heads, usable = self.heads, ~self.flagged(*_NOT_IMAGING)
        alone = self.flagged("PARALLEL_CALIBRATION") & ~self.flagged(
            "PARALLEL_CALIBRATION_AND_IMAGING"
        )
        first = heads["encoding_space_ref"] == 0
        # A separate reference scan has another contrast, and would spoil the image's centre.
        apart = alone & (~first | (calibration_mode in ("separate", "external")))
        self.lines, self.reference = (np.flatnonzero(usable & x) for x in (first & ~apart, apart))
        if not len(self.lines):
            raise InputError("it holds no imaging data.")
        self.coils, self._reversed = (
            int(heads["active_channels"][self.lines[0]]),
            self.flagged("REVERSE"),
        )
        self._counts = {name: heads["idx"][name] for name in COUNTERS} | {"user": self._users()}
        values = {name: np.unique(own[self.lines]) for name, own in self._counts.items()}
        self.counters = {name: own for name, own in values.items() if len(own) > 1}
        if "slice" in self.counters:
            depths = [
                x["position"] @ self._first(0)["slice_dir"]
                for x in map(self._first, range(len(values["slice"])))
            ]
            self.counters["slice"] = values["slice"][np.argsort(depths, kind="stable")]

    def _users(self) -> Array:
        """Return a number for each record's user counters, if they tell whole images apart."""
        counters = self.heads["idx"]
        numbers = np.unique(counters["user"], axis=0, return_inverse=True)[1].ravel()
        if (count := len(np.unique(numbers[self.lines]))) == 1:
            return np.zeros_like(numbers)
        names = [*(x for x in COUNTERS if x != "user"), *_STEPS]
        places = np.transpose([counters[name][self.lines] for name in names])
        are_images = np.unique(places, axis=0, return_counts=True)[1].max() >= count
        outcome = "each value gives an image" if are_images else "were ignored, as no image repeats"
        self.findings.append(USER_COUNTERS(outcome=outcome))
        return numbers if are_images else np.zeros_like(numbers)

    def flagged(self, *names: str) -> Array:
        """Return which records have any of some flags."""
        import ismrmrd

        bits = sum(1 << getattr(ismrmrd, f"ACQ_IS_{name}") - 1 for name in names)
        return self.heads["flags"] & np.uint64(bits) != 0

    def samples(self, number: int | np.integer) -> Array:
        """Return (coil, sample)."""
        values = self._records["data"][number].view(np.complex64)
        values = values.conj() if self._conjugate else values
        return values.reshape(self.heads["active_channels"][number], -1)

    def readout(self, number: int | np.integer) -> tuple[Array, int]:
        """Return a Cartesian line's kept samples in the order of k-space, and its centre there."""
        line, kept = self.samples(number), self.kept(number)
        count, centre = line.shape[1], int(self.heads["center_sample"][number])
        if not centre and not self._echo_comes_first:
            centre = count // 2
        if not self._reversed[number]:
            return line[:, kept], centre - kept.start
        # Scanners give the same middle for both directions of a symmetric echo.
        is_symmetric = centre == count // 2 and kept.start == count - kept.stop
        return line[:, kept][
            :, ::-1
        ], centre - kept.start if is_symmetric else kept.stop - 1 - centre

    @cached_property
    def _echo_comes_first(self) -> bool:
        """Whether a centre at sample 0 is meant. Some writers only leave that field empty."""
        lines = (np.abs(self.samples(number)).sum(axis=0) for number in self.lines)
        strongest = max(lines, key=np.max)
        return bool(strongest.argmax() < len(strongest) / 8)

    def kept(self, number: int | np.integer) -> slice:
        """Return the samples of a record that are not to be discarded."""
        head = self.heads[number]
        return slice(
            int(head["discard_pre"]), int(head["number_of_samples"]) - int(head["discard_post"])
        )

    def points(self, number: int | np.integer) -> Array:
        """Return a record's stored coordinates, as (sample, axis)."""
        return self._records["traj"][number].reshape(self.heads["number_of_samples"][number], -1)

    @property
    def batch_shape(self) -> Shape:
        """How many values each of `counters` has."""
        return tuple(map(len, self.counters.values()))

    def places(self, numbers: Array) -> Array:
        """Return for some records their index along each of `counters`, as (record, counter)."""
        found = [
            (self._counts[name][numbers, None] == values).argmax(axis=1)
            for name, values in self.counters.items()
        ]
        return np.reshape(found, (len(found), len(numbers))).T.astype(int)

    def noise_covariance(self) -> Array | None:
        """Return that of the noise scans, if there are enough of them."""
        scans = map(self.samples, np.flatnonzero(self.flagged("NOISE_MEASUREMENT")))
        if self.coils == 1 or not (fitting := [x for x in scans if len(x) == self.coils]):
            return None
        covariance = np.cov(np.concatenate(fitting, axis=1))
        return covariance if np.linalg.matrix_rank(covariance) == self.coils else None

    def _first(self, index: int) -> Array:
        """Return the header of the first line of a slice."""
        slices = self.heads["idx"]["slice"][self.lines]
        wanted = self.counters["slice"][index] if "slice" in self.counters else slices[0]
        return self.heads[self.lines[np.argmax(slices == wanted)]]

    def geometry(
        self, grid: Shape, spacing: tuple[float, ...], thickness: float
    ) -> tuple[float, Array | None]:
        """Return the step between slices, and `Header.to_world` if they make one even stack.

        A position is that of a slice's middle, in the patient's LPS millimetres.
        """
        heads = [self._first(k) for k in range(len(self.counters.get("slice", [0])))]
        turns = np.array([[x["slice_dir"], x["phase_dir"], x["read_dir"]] for x in heads], float)
        positions = np.array([x["position"] for x in heads], float)
        steps, to_world = np.diff(positions, axis=0), np.eye(4)
        to_world[:3, :3], is_even = turns[0].T, True
        if len(steps):
            step = float(np.linalg.norm(steps.mean(axis=0)))
            is_even = len(grid) == 2 and np.abs(steps - steps.mean(axis=0)).max() < 0.02 * step
            if is_even:
                thickness, to_world[:3, 0] = step, steps.mean(axis=0) / step
        if not is_even or np.ptp(turns, axis=0).max() > 1e-3 or abs(np.linalg.det(to_world)) < 0.5:
            return thickness, None
        to_world[:3, 3] = positions[0] - to_world[:3, 3 - len(grid) : 3] @ (
            np.array(grid) // 2 * spacing
        )
        return thickness, _LPS_TO_RAS @ to_world
