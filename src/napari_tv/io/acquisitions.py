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


def flag_bit(name: str) -> int:
    """Return the bit of ISMRMRD's flag ``ACQ_IS_<name>``. Its flags are numbered from 1."""
    import ismrmrd

    return 1 << (getattr(ismrmrd, f"ACQ_IS_{name}") - 1)


class Acquisitions:
    """The records of an ISMRMRD file, one for each readout. A record's number is its index.

    With `conjugate`, samples that need the forward Fourier transform come to need the inverse.

    Attributes
    ----------
    heads
        The header of each record.
    lines, reference
        The numbers of the image's records, and of those of a separate reference scan.
    counters
        For each counter that varies among `lines`: its values, with slices in spatial order.
    findings
        What had to be decided in sorting the records.
    """

    def __init__(self, records: Array, calibration_mode: str, *, conjugate: bool = False) -> None:
        self._records = records
        self._conjugate = conjugate
        self.heads = records["head"]
        self.findings: list[Finding] = []
        self.lines, self.reference = self._image_and_reference(calibration_mode)
        if not len(self.lines):
            raise InputError("it holds no imaging data.")
        self.coils = int(self.heads["active_channels"][self.lines[0]])
        self._reversed = self.flagged("REVERSE")
        self._counts = {name: self.heads["idx"][name] for name in COUNTERS}
        self._counts["user"] = self._user_counter()
        distinct = {name: np.unique(counts[self.lines]) for name, counts in self._counts.items()}
        self.counters = {name: values for name, values in distinct.items() if len(values) > 1}
        if "slice" in self.counters:
            heads = self._slice_heads()
            depths = [head["position"] @ heads[0]["slice_dir"] for head in heads]
            self.counters["slice"] = distinct["slice"][np.argsort(depths, kind="stable")]

    def _image_and_reference(self, calibration_mode: str) -> tuple[Array, Array]:
        """Return the numbers of the image's records, and of those of a separate reference scan."""
        usable = ~self.flagged(*_NOT_IMAGING)
        also_imaging = self.flagged("PARALLEL_CALIBRATION_AND_IMAGING")
        only_calibration = self.flagged("PARALLEL_CALIBRATION") & ~also_imaging
        in_first_encoding = self.heads["encoding_space_ref"] == 0
        # A separate reference scan has another contrast, and would spoil the image's centre.
        is_separate = calibration_mode in ("separate", "external")
        in_reference = only_calibration & (~in_first_encoding | is_separate)
        in_image = in_first_encoding & ~in_reference
        return np.flatnonzero(usable & in_image), np.flatnonzero(usable & in_reference)

    def _user_counter(self) -> Array:
        """Number each record's set of user counters; all 0 unless they tell whole images apart."""
        counters = self.heads["idx"]
        labels = np.unique(counters["user"], axis=0, return_inverse=True)[1].ravel()
        label_count = len(np.unique(labels[self.lines]))
        if label_count == 1:
            return np.zeros_like(labels)
        # They make images if one line of k-space was measured as often as there are labels.
        others = [*(name for name in COUNTERS if name != "user"), *_STEPS]
        places = np.transpose([counters[name][self.lines] for name in others])
        most_repeats = np.unique(places, axis=0, return_counts=True)[1].max()
        are_images = most_repeats >= label_count
        outcome = "each value gives an image" if are_images else "were ignored, as no image repeats"
        self.findings.append(USER_COUNTERS(outcome=outcome))
        return labels if are_images else np.zeros_like(labels)

    def flagged(self, *names: str) -> Array:
        """Return which records have any of some flags."""
        bits = sum(map(flag_bit, names))
        return self.heads["flags"] & np.uint64(bits) != 0

    def samples(self, number: int | np.integer) -> Array:
        """Return a record's complex samples, as (coil, sample)."""
        values = self._records["data"][number].view(np.complex64)
        values = values.conj() if self._conjugate else values
        return values.reshape(self.heads["active_channels"][number], -1)

    def readout(self, number: int | np.integer) -> tuple[Array, int]:
        """Return a Cartesian line's kept samples in the order of k-space, and its centre there."""
        samples = self.samples(number)
        count = samples.shape[1]
        kept = self.kept(number)
        line = samples[:, kept]
        centre = int(self.heads["center_sample"][number])
        if not centre and not self._echo_comes_first:
            centre = count // 2
        if not self._reversed[number]:
            return line, centre - kept.start
        # Scanners give the same middle for both directions of a symmetric echo.
        is_symmetric = centre == count // 2 and kept.start == count - kept.stop
        centre = centre - kept.start if is_symmetric else kept.stop - 1 - centre
        return line[:, ::-1], centre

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

    @cached_property
    def has_trajectory(self) -> bool:
        """Whether each of the image's lines comes with at least two coordinates for its samples."""
        return bool(self.heads["trajectory_dimensions"][self.lines].min() >= 2)

    def points(self, number: int | np.integer) -> Array:
        """Return a record's stored coordinates, as (sample, axis)."""
        return self._records["traj"][number].reshape(self.heads["number_of_samples"][number], -1)

    @property
    def batch_shape(self) -> Shape:
        """The shape of the batch of images: how many values each varying counter has."""
        return tuple(map(len, self.counters.values()))

    def places(self, numbers: Array) -> Array:
        """Return which image of the batch some records belong to, as indices (record, counter)."""
        indices = [
            (self._counts[name][numbers, None] == values).argmax(axis=1)
            for name, values in self.counters.items()
        ]
        return np.reshape(indices, (len(indices), len(numbers))).T.astype(int)

    def noise_covariance(self) -> Array | None:
        """Return the covariance between the coils, if the noise scans give one of full rank."""
        if self.coils == 1:
            return None
        scans = map(self.samples, np.flatnonzero(self.flagged("NOISE_MEASUREMENT")))
        with_all_coils = [scan for scan in scans if len(scan) == self.coils]
        if not with_all_coils:
            return None
        covariance = np.cov(np.concatenate(with_all_coils, axis=1))
        return covariance if np.linalg.matrix_rank(covariance) == self.coils else None

    def _slice_heads(self) -> list[Array]:
        """Return the header of the first line of each slice, in the order of `counters`."""
        slices = self.heads["idx"]["slice"][self.lines]
        return [
            self.heads[self.lines[np.argmax(slices == wanted)]]
            for wanted in self.counters.get("slice", slices[:1])
        ]

    def geometry(
        self, grid: Shape, spacing: tuple[float, ...], thickness: float
    ) -> tuple[float, Array | None]:
        """Return the step between slices, and the matrix from (Z, Y, X) millimetres to RAS.

        The matrix is None unless the slices make one even stack. The step defaults to `thickness`.
        A record's position is that of its slice's middle, in the patient's LPS millimetres.
        """
        heads = self._slice_heads()
        directions = np.array(
            [[head["slice_dir"], head["phase_dir"], head["read_dir"]] for head in heads], float
        )
        positions = np.array([head["position"] for head in heads], float)
        to_lps = np.eye(4)
        to_lps[:3, :3] = directions[0].T
        # The tolerances for even gaps, parallel slices and independent axes are set by hand.
        if len(heads) > 1:
            gaps = np.diff(positions, axis=0)
            mean_gap = gaps.mean(axis=0)
            step = float(np.linalg.norm(mean_gap))
            is_even_stack = len(grid) == 2 and np.abs(gaps - mean_gap).max() < 0.02 * step
            if not is_even_stack:
                return thickness, None
            thickness = step
            to_lps[:3, 0] = mean_gap / step
        if np.ptp(directions, axis=0).max() > 1e-3 or abs(np.linalg.det(to_lps)) < 0.5:
            return thickness, None
        corner_to_middle = to_lps[:3, 3 - len(grid) : 3] @ (np.array(grid) // 2 * spacing)
        to_lps[:3, 3] = positions[0] - corner_to_middle
        return thickness, _LPS_TO_RAS @ to_lps
