"""The logging tool's errors, and its estimates of them, against empymod's point dipoles.

usage, after `cargo build --release`: python benches/beds.py
"""

import json
import subprocess
import tempfile
from pathlib import Path

import empymod
import numpy as np

SPACINGS = [0.635, 0.787]
# The frequency, the bed's thickness, the resistivities along and across it, and the depths.
BEDS = [
    (2e6, 0.3, [1, 20, 1], [1, 20, 1], [-0.2, -0.03, 0.1, 0.27]),
    (2e6, 0.3, [20, 1, 20], [40, 2, 40], [-0.03, 0.15]),
    (4e5, 0.3, [1, 20, 1], [1, 60, 1], [0.02]),
]


def exact(
    hertz: float, bed: float, along: list[int], across: list[int], depth: float, dip: float
) -> complex:
    """ln(V_far / V_near), for the time factor exp(−iωt)."""
    sin, cos, ratio = (
        np.sin(np.radians(dip)),
        np.cos(np.radians(dip)),
        np.sqrt(np.divide(across, along)),
    )
    near, far = (
        empymod.bipole(
            [0, 0, depth, 0, 90 - dip],
            [spacing * sin, 0, depth + spacing * cos, 0, 90 - dip],
            [0, bed],
            along,
            hertz,
            aniso=ratio,
            msrc=True,
            mrec=True,
            verb=0,
            htarg={"dlf": "key_401_2009"},
        )
        for spacing in SPACINGS
    )
    return complex(np.log(far / near)).conjugate()


def main(case: Path) -> None:
    print("dip      Hz  depth   error: dB   degrees   estimate: dB  degrees")
    for dip in 85, 88:
        for hertz, bed, along, across, depths in BEDS:
            case.write_text(
                f"frequency = {hertz}\nreceivers = {SPACINGS}\npositions = {depths}\ndip = {dip}\n"
                f"antenna.radius = 0.002\n[formation]\ninterfaces = [0, {bed}]\n"
                f"resistivity = {along}\nvertical_resistivity = {across}"
            )
            report = json.loads(
                subprocess.check_output(["target/release/vcycle", "lwd", case, "--json"])
            )
            for depth, read in zip(depths, report["log"], strict=True):
                wanted = exact(hertz, bed, along, across, depth, dip)
                decibels = read["attenuation_db"] + 20 * wanted.real / np.log(10)
                degrees = read["phase_deg"] - np.degrees(wanted.imag)
                print(
                    f"{dip:3} {hertz:7.0e} {depth:6} {decibels:11.4f} {degrees:9.3f}"
                    f" {read['attenuation_error_db']:14.4f} {read['phase_error_deg']:8.3f}",
                    flush=True,
                )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "bed.toml"))
