"""Count the vector instructions of a plain Euler step in the machine code, and time them.

The noise and the step are compiled alone, each as the kernel has it. x86 only.
"""

import math
import re
import time

import numba
import numpy as np
from markdown_tables import print_table
from multilevel_pf.kernels.state import euler

from multilevel_pf.kernels.lowlevel import CHUNK, interleave, pointer, use_widest_vectors
from multilevel_pf.kernels.noise import BATCH, fill_normals, seeded_state

ROUNDS = 20_000
# Moves between registers, loads and stores use none of the arithmetic units.
ARITHMETIC = re.compile(r"^\s+v(?!mov|p?broadcast|zeroupper)\w+\s.*%([yz])mm", re.MULTILINE)
MULTIPLY = re.compile(r"^\s+v(?:mul|fn?m)\w+\s", re.MULTILINE)


@numba.njit(error_model="numpy")
def noise(rng, normals, x, h, theta, mu, sigma):
    use_widest_vectors()
    for _ in range(ROUNDS):
        fill_normals(pointer(rng, 0), pointer(normals, 0), len(normals))


@numba.njit(error_model="numpy")
def ou_step(rng, normals, x, h, theta, mu, sigma):
    use_widest_vectors()
    xi, states, root_h = (pointer(normals, 0),), pointer(x, 0), math.sqrt(h)
    for _ in range(ROUNDS):
        for i in range(len(x)):
            states[i] = euler(states[i], theta * (mu - states[i]), sigma, h, root_h, xi, 0, i)
            interleave()


def inner_loops(function):
    """The bodies of the loops that jump back to their own start."""
    assembly = function.inspect_asm(function.signatures[0])
    loops = re.findall(r"^(\.LBB\d+_\d+):\n((?:\t.*\n)+?)\tj\w+\t\1$", assembly, re.MULTILINE)
    return [body for _, body in loops]


def measure(title, function):
    rng, normals = seeded_state(np.random.SeedSequence(0)), np.zeros(CHUNK, np.float32)
    room = np.zeros(CHUNK + 8)
    x = room[-room.ctypes.data % 64 // 8 :][:CHUNK]
    seconds = []
    for _ in range(20):
        start = time.process_time()
        function(rng, normals, x, 1e-3, 1.0, 0.5, 0.5)
        seconds.append(time.process_time() - start)
    loops, particles = inner_loops(function), BATCH
    if function is ou_step:
        loops = [max(loops, key=lambda body: len(ARITHMETIC.findall(body)))]
        particles = 4 * (8 if "%zmm" in loops[0] else 4)
    code, scale = "".join(loops), BATCH / particles
    count, multiplies = len(ARITHMETIC.findall(code)) * scale, len(MULTIPLY.findall(code)) * scale
    nanoseconds = 1e9 * min(seconds) / ROUNDS / CHUNK
    width = 512 if "%zmm" in code else 256
    return [title, width, f"{count:.0f}", f"{multiplies:.0f}", f"{nanoseconds:.3f}"]


if __name__ == "__main__":
    print_table(
        "The inner loop",
        f"Vector arithmetic instructions for one step of {BATCH} particles.",
        ["Part", "Bits", "Instructions", "Of them multiplies", "ns a particle"],
        [measure("Noise", noise), measure("OU's step", ou_step)],
    )
