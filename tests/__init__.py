import os
import platform

# With AVX-512, NumPy's logarithms and powers differ in the last bit, which is enough to tip a near tie. Without it
# all x86 machines decide alike, so the recorded decisions hold on each. This must come before NumPy is imported.
if platform.machine() == "x86_64":
    os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")
