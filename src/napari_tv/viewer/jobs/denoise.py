"""Denoising an image layer."""

from napari_tv.viewer.jobs.image import ImageJob


class DenoiseJob(ImageJob):
    """`tv.denoise` on a layer."""

    task = "denoise"
