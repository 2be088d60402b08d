"""Compiled code: SIMD lanes, the DCT, the solver's sweep, smoothing, and compiling them."""
