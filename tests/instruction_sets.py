"""Running a test under each instruction set of this processor. One is chosen at import."""

import pytest

import streamsketch as ss
from streamsketch._native.cpu import instruction_sets

_OTHERS = [name for name in instruction_sets() if name != ss.simd()]

# Parametrises `simd`, a value for STREAMSKETCH_SIMD, over those that this process is not using.
# Where there is only one, the test still compares two processes.
other_instruction_sets = pytest.mark.parametrize("simd", _OTHERS or [ss.simd()])
