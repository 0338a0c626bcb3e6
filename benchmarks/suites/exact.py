"""Whole `epigrid exact` commands, from the start of Python to the JSON."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import epigrid as eg
from benchmarks.measure import Row, whole_command

_A_FEW_SECONDS = 5


def rows() -> Iterator[Row]:
    eg.exact("tiny-sis")  # compiles the kernels
    for name, disease, shape, most in [
        ("tiny-sis", "SIS", [4, 4], _A_FEW_SECONDS),
        ("torus-sir", "SIR", [3, 3], _A_FEW_SECONDS),
        ("torus-sir", "SIR", [3, 4], None),
        ("tiny-sis", "SIS", [4, 5], None),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "small.toml")
            eg.load(name).replace(world=eg.Lattice(shape=shape), start={"I": 1}).save(path)
            done = whole_command("exact", path, "--json")
        yield Row(
            f"exact, {disease} on a {shape[0]} × {shape[1]} torus ({json.loads(done.output)['classes']:,} classes)",
            f"{done.seconds:.1f} s, {done.peak_bytes / 1e9:.2f} GB",
            target=f"under {most} s" if most else "",
            met=done.seconds < most if most else None,
        )
