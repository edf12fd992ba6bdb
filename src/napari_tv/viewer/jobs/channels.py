"""One step of a run on all channel layers of an image."""

from collections.abc import Callable, Iterator

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.runtime import forecast
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks import uncertainty
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Job, Outcome


class ChannelJobs:
    """The same job on each channel layer. `tv.apply` and the panels both run their steps so."""

    def __init__(self, jobs: list[Job]) -> None:
        """Tell the jobs of each other's pixels, as channels share the motion that they show."""
        self.jobs = jobs
        steps = [job.step for job in jobs if isinstance(job, ImageJob)]
        if len(steps) > 1 and len({(step.pixels.shape, step.roles.letters) for step in steps}) == 1:
            for step in steps:
                step.fellows = tuple(fellow.pixels for fellow in steps)

    def compute(
        self, callback_for: Callable[[int], Callback | None] = lambda _: None
    ) -> list[Outcome]:
        """Run the jobs in turn, on any thread, each with the callback for its place."""
        outcomes = []
        for place, job in enumerate(self.jobs):
            later = uncertainty.SHARE_OF_TIME if job.keywords.get("uncertainty") else 0.0
            with forecast.portion((1 - later) / len(self.jobs)):
                outcome = job.compute(callback_for(place))
            job.note_pixels(outcome)
            with forecast.portion(later / len(self.jobs)):
                outcomes.append(job.with_any_uncertainty(outcome))
        return outcomes

    def show(
        self, viewer: ViewerModel, outcomes: list[Outcome], *, keep: bool = False
    ) -> Iterator[None]:
        """Add or update all their layers. It yields after each, so that a viewer can draw."""
        for job, outcome in zip(self.jobs, outcomes, strict=True):
            yield from job.show(viewer, outcome, keep=keep)

    @property
    def result_layers(self) -> list[Layer]:
        """After `show`: each channel's result, which is the input of a chain's next step."""
        return [job.layers["result"] for job in self.jobs]
