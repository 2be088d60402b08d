"""How the solver is made fast: SIMD lanes, the DCT, the sweep, and compiling them."""
