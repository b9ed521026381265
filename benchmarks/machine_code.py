"""The share of each hot kernel's floating-point instructions that are vector ones, on x86-64.

To see it for an older processor, set NUMBA_CPU_NAME=x86-64-v2 and NUMBA_CPU_FEATURES="".
"""

import os
import re
import tempfile
from importlib import import_module

MODULES = ("sampling", "horizontal", "vertical", "visits", "convection", "moments", "diffusion")
_ARITHMETIC = re.compile(
    r"^\s+v?(?:add|sub|mul|div|sqrt|min|max|fn?m(?:add|sub)\d+)([ps])[sd]\s(.*)", re.MULTILINE
)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["GELCA_CACHE"] = folder  # code that comes from the cache cannot be inspected
        import gelca_nb as gelca

        gelca.sensitivity("builtin", gelca.paper_sites("Cabauw").assign(time="2008-07-05"), 0.25, spin_up=0)
        for module in (import_module(f"gelca_nb.kernels.{name}") for name in MODULES):
            own = [
                k
                for k in vars(module).values()
                if getattr(k, "signatures", None) and k.__module__ == module.__name__
            ]
            for kernel in own:
                found = _ARITHMETIC.findall(kernel.inspect_asm(kernel.signatures[0]))
                packed = [operands for kind, operands in found if kind == "p"]
                if len(found) > 20 and not kernel.targetoptions.get("forceinline"):
                    widest = max(re.findall(r"[xyz]mm", " ".join(packed)), default="")
                    print(f"{kernel.__name__:26}{len(packed) / len(found):5.0%} of {len(found):5d}  {widest}")


if __name__ == "__main__":
    main()
