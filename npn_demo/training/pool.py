"""A set of training images, and batches drawn from it."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..core.device import to_tensor
from ..core.errors import InputError
from .augment import photo_view, retoned, slice_view
from .colouring import coloured


@dataclass(frozen=True)
class Picture:
    pixels: np.ndarray
    """In [0, 1]: grey, (H, W), or a photo in colour or more channels, (C, H, W)."""
    file: str
    """Pictures from one file never fall on both sides of a split."""
    whole: bool
    """Whether it is a scan, shown whole, or a photo, which is cropped."""
    source: int = 0
    """Which of the user's folders or stacks it came from."""

    @property
    def group(self) -> tuple[int, str]:
        """For a scan the patient, which is the name up to its first underscore."""
        return self.source, self.file.split("_")[0] if self.whole else self.file


@dataclass(frozen=True, eq=False)
class Pool:
    pictures: Sequence[Picture]
    credit: str = ""
    skipped: Sequence[str] = ()
    """Why each unreadable file was left out."""

    @cached_property
    def _chances(self) -> np.ndarray:
        """Each source is as likely as any other. Within one, a patient's chance grows as the root of their slices."""
        sizes = Counter(picture.group for picture in self.pictures)
        weights = np.array([sizes[picture.group] ** -0.5 for picture in self.pictures])
        sources = np.array([picture.source for picture in self.pictures])
        weights /= np.bincount(sources, weights)[sources]
        return weights / weights.sum()

    @cached_property
    def channels(self) -> int:
        """The most that a picture has."""
        return max(len(picture.pixels) if picture.pixels.ndim == 3 else 1 for picture in self.pictures)

    def batch(
        self,
        count: int,
        size: int,
        rng: np.random.Generator,
        device: torch.device,
        retone: float = 0,
        turn: float | None = None,
        in_colour: bool = False,
        cut_from: int = 0,
    ) -> Tensor:
        """Random views, (count, 1 or 3, size, size). A share `retone` get a random tone curve.

        `turn` is `slice_view`'s, and `cut_from` is `photo_view`'s. `in_colour`, grey pictures get invented colours.
        """

        def view(in_colour: bool) -> np.ndarray:
            picture = self.pictures[rng.choice(len(self.pictures), p=self._chances)]
            pixels = picture.pixels.astype(np.float32)
            if pixels.ndim == 3 and not in_colour:
                pixels = pixels.mean(0)
            if retone and rng.random() < retone:
                pixels = retoned(pixels, rng)
            seen = slice_view(pixels, size, rng, turn) if picture.whole else photo_view(pixels, size, rng, cut_from)
            return coloured(seen, view(False), rng) if in_colour and seen.ndim == 2 else seen

        return to_tensor(np.stack([view(in_colour).reshape(-1, size, size) for _ in range(count)]), device)

    def split(self, seed: int) -> tuple["Pool", "Pool"]:
        """Training and validation pools. A tenth of the files is held out, before any cropping."""
        files = sorted({picture.file for picture in self.pictures})
        if len(files) < 2:
            raise InputError("Training needs at least two readable image files: one is held out for validation.")
        held = set(np.random.default_rng(seed).choice(files, max(1, len(files) // 10), replace=False))
        train, val = ([p for p in self.pictures if (p.file in held) == side] for side in (False, True))
        return Pool(train, self.credit, self.skipped), Pool(val, self.credit)


def digest_of(*pools: Pool) -> str:
    """The same for the same pictures, however they are named, ordered and split. No picture can be got back from it."""
    pictures = (picture.pixels for pool in pools for picture in pool.pictures)
    marks = sorted(f"{pixels.shape} {pixels[..., ::5, ::5].mean(dtype=np.float64):.3f}" for pixels in pictures)
    return hashlib.sha256("".join(marks).encode()).hexdigest()[:16]
