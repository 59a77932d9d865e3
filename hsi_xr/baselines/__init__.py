"""The paper's five comparison methods. They work in memory, and the main job never imports them."""

from hsi_xr.baselines.job import classify

__all__ = ["classify"]
