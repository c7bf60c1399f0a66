"""Confirm in the machine code that the sampler is vectorised: python -m benchmarks.vector_code

Compiles the paper's filter afresh, and counts each stage's floating-point instructions. x86-64 only.
"""

import os
import platform
import re
import sys
import tempfile

ARITHMETIC = re.compile(
    r"^\s*v?(?:add|sub|mul|div|sqrt|min|max|round|rndscale|fn?m(?:add|sub)\d+)([ps])d\s", re.M
)
LIBRARY_MATH = re.compile(r"^\s*(?:callq?|movabsq)\s+\$?(?:exp|expm1|log|log1p|pow|erfc?)\b", re.M)


def main():
    from streamfilter import GH, Filter, Langevin
    from streamfilter.inference import collapse, forecast, langevin_kernel, proposals

    Filter(Langevin(-0.5, GH(-0.8, 1.0, 0.01), 0.3)).update(0.0, 0.0)
    stages = [
        proposals._largest_from_prior,
        proposals._aim,
        proposals._largest_guided,
        proposals._next_jump,
        proposals._add_jump,
        proposals._add_residual,
        collapse._weigh,
        collapse._match_moments,
        forecast._tail,
    ]
    held = True
    print(f"{'stage':22}{'vector':>8}{'scalar':>8}  widest register")
    for stage in stages:
        code = stage.inspect_asm(stage.signatures[0])
        kinds = ARITHMETIC.findall(code)
        widest = max(re.findall(r"%([xyz]mm)", code))
        print(f"{stage.__name__:22}{kinds.count('p'):8}{kinds.count('s'):8}  {widest}")
        held &= kinds.count("p") > kinds.count("s")
    whole = langevin_kernel.update.inspect_asm(langevin_kernel.update.signatures[0])
    calls = len(LIBRARY_MATH.findall(whole))
    print(f"calls to the C library's exp, log, pow or erf in the whole update: {calls}")
    print(f"vector integer multiplies, for random numbers: {len(re.findall(r'pmul(?:lq|udq)', whole))}")
    return held and not calls


if __name__ == "__main__":
    if platform.machine() not in ("x86_64", "AMD64"):
        sys.exit("vector_code reads x86-64 assembly only")
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:  # cached code cannot be inspected
        sys.exit(not main())
