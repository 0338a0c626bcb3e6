"""Frames to a GIF or an MP4, one at a time."""

import importlib.util
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from PIL import GifImagePlugin, Image

from epigrid.arrays import Array
from epigrid.errors import EpigridError, missing_extra
from epigrid.io.output import PathLike, suffix_of

FILMS = (".gif", ".mp4")
Colours = Sequence[Sequence[int]]
_HOLD_MS = 1500  # on the last frame, before a GIF starts again


def encoder_for(path: PathLike) -> Callable[[Path, Iterator[Array], float, Colours], None]:
    if suffix_of(path, FILMS) == ".gif":
        return _gif
    if importlib.util.find_spec("imageio_ffmpeg") is None:
        raise missing_extra(f"{path}: an MP4 (unlike a GIF)", "video")
    return _mp4


def _gif(path: Path, frames: Iterator[Array], fps: float, colours: Colours) -> None:
    """Pillow's own writer holds every frame until the end, so its parts are called frame by frame."""
    first = next(frames)
    palette = _palette(first, colours)
    shown = None
    with path.open("wb") as file:
        for frame, following in itertools.pairwise(itertools.chain([first], frames, [None])):
            assert frame is not None
            image = Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE)
            indices = np.asarray(image)
            options: dict[str, Any] = {"duration": 1000 / fps if following is not None else _HOLD_MS, "disposal": 1}
            if shown is None:
                file.writelines(GifImagePlugin.getheader(image, info={"loop": 0, "optimize": False})[0])
            else:  # pixels that did not change are left transparent, which packs to almost nothing
                image = Image.fromarray(np.where(indices == shown, np.uint8(255), indices))
                options["transparency"] = 255
            chunks = GifImagePlugin.getdata(image, **options)
            file.writelines(chunks)
            chunks.clear()
            shown = indices
        file.write(b";")


def _palette(frame: Array, colours: Colours) -> Image.Image:
    """One palette for the film, so that nothing flickers: the states' colours, their tints, and the frame's."""
    solid = np.array([(255, 255, 255), *colours[:120]])
    tints = [255 - (255 - solid[1:13]) * part for part in (0.25, 0.5, 0.75)]
    room = 255 - len(solid) - sum(map(len, tints))
    found = np.reshape(Image.fromarray(frame).quantize(room).getpalette() or [], (-1, 3))
    found = np.concatenate([*tints, found]).round().astype(int)
    # Pillow matches colours roughly, and would take a near miss for the real thing.
    found = found[abs(found[:, None] - solid).max(axis=2).min(axis=1) > 8]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.resize(np.concatenate([solid, found]), (255, 3)).ravel().tolist())
    return palette


def _mp4(path: Path, frames: Iterator[Array], fps: float, colours: Colours) -> None:
    import imageio_ffmpeg

    first = next(frames)
    size = first.shape[1], first.shape[0]
    with closing(imageio_ffmpeg.write_frames(path, size, fps=fps, quality=7, ffmpeg_log_level="error")) as writer:
        writer.send(None)
        for frame in itertools.chain([first], frames):
            writer.send(frame)
    if not path.stat().st_size:
        raise EpigridError("ffmpeg could not write the film. Try a .gif.")
