"""All that touches the insides of Numba or LLVM. Nothing here knows about scheduling."""
